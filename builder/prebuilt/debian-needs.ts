/** Names the Debian packages that have what a prebuilt tree needs. */
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { fromBytes, sortedUnique } from '../../base/text/text';
import type { Root } from '../../store/root';
import { requireProviders } from '../recipe/needs/providers';
import type { ToolOptions } from '../recipe/tools';
import { C_LIBRARY, MUSL, type OutsideNeed, type Survey } from './needs';
import { showLack } from './suppliers';

/**
 * Most trees need nothing else, and so are spared Debian's lists of files, which take many seconds to fetch. These
 * packages have the same names in every suite.
 */
const WELL_KNOWN: Record<string, string> = {
  'libgcc_s.so.1': 'libgcc-s1',
  'libstdc++.so.6': 'libstdc++6',
  'libz.so.1': 'zlib1g',
  sh: 'dash',
  bash: 'bash',
  env: 'coreutils',
  sed: 'sed',
  grep: 'grep',
  awk: 'mawk',
  find: 'findutils',
  xargs: 'findutils',
  which: 'debianutils',
  tar: 'tar',
  gzip: 'gzip',
};

function wellKnownOwner({ name }: OutsideNeed): string | undefined {
  const file = posix.basename(name);
  if (C_LIBRARY.test(file)) return 'libc6';
  if (MUSL.test(file)) return 'musl';
  return Object.hasOwn(WELL_KNOWN, file) ? WELL_KNOWN[file] : undefined;
}

function lackError(need: OutsideNeed): RopkgError {
  return new RopkgError('not-found', `${showLack(need)}, which neither it nor any Debian package has`, {
    hint: `put that ${need.kind} into the tree, or use a suite of Debian that has it.`,
  });
}

/** What only a plug-in needs and no package has is passed over. */
export async function findDebianNeeds(
  root: Root,
  { outside }: Survey,
  options: Pick<ToolOptions, 'report' | 'suite'>,
): Promise<string[]> {
  const known = outside.flatMap((need) => wellKnownOwner(need) ?? []);
  const others = outside.filter((need) => !wellKnownOwner(need));
  if (others.length === 0) return sortedUnique(known);
  const found = await requireProviders(root, options, (providers) => {
    const owners = new Map<string, string | undefined>();
    return others.flatMap((need) => {
      const kind = need.kind === 'library' || need.kind === 'loader' ? 'soname' : 'command';
      const name = fromBytes(posix.basename(need.name));
      if (!owners.has(name)) owners.set(name, providers.of({ kind, name })[0]);
      if (!owners.get(name) && need.command !== undefined) throw lackError(need);
      return owners.get(name) ?? [];
    });
  });
  return sortedUnique([...known, ...found]);
}
