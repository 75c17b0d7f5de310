/** Meets requirements for Debian's packages. */

import { groupBy } from '../../base/collections';
import { importPackages } from '../../debian/import';
import type { Imported, ImportOptions, ImportTarget } from '../../debian/imported';
import type { Request, Source } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { HOST_ARCH, parseQuery, showQuery } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { type Requirement, readConfigIfPresent } from '../config/config';
import type { Context } from '../context';
import type { SourceRequirement } from './selection';
import { type Candidate, mergeObtained, type Obtained } from './selection';

export type DebianRequirement = SourceRequirement & { source: Extract<Source, { kind: 'debian' }> };

export interface ImportSettings
  extends Pick<ImportOptions, 'locked' | 'hold' | 'extraFiles' | 'asIfNative' | 'repositories'> {
  /** For names that give none. A file is for its own architecture. */
  arch?: string | undefined;
  /** Read the sources' indexes again, however recent they are. */
  refresh?: boolean | undefined;
  /** Pass over names that the sources do not have. */
  optional?: boolean | undefined;
}

export function isDebianRequirement<Each extends Pick<Requirement, 'query' | 'source'>>(
  requirement: Each,
): requirement is Each & DebianRequirement {
  return requirement.source?.kind === 'debian';
}

/** A dry run makes no image, so it knows no size or digest. */
export function toCandidate(root: Root, imported: Imported): Candidate {
  const found = findWholeManifest(root, imported.fullName) ?? { ...imported, size: 0, sha256: '' };
  return { ...found, deb: imported.deb };
}

async function importTogether(
  { root, report, dryRun }: Context,
  requirements: DebianRequirement[],
  arch: string,
  settings: ImportSettings,
  pins: Pins,
): Promise<Obtained> {
  const { sources, recommends, suite } = (requirements[0] as DebianRequirement).source;
  const wanted = requirements.map(
    ({ query, source, exact, lockedAs }): ImportTarget =>
      source.path ? { file: source.path } : { ...parseQuery(query), isPrefix: !exact, lockedAs },
  );
  const { tops, all, converted } = await importPackages(root, wanted, {
    ...settings,
    repositories: settings.repositories ?? readConfigIfPresent(root.systemFile).repositories,
    arch,
    sources,
    recommends,
    suite,
    dryRun,
    pins,
    report,
  });
  const requests = tops.flatMap((top, index): Request | [] => {
    if (!top) return [];
    const { name, fullName } = top;
    const { source } = requirements[index] as DebianRequirement;
    const asked = wanted[index] as ImportTarget;
    const query = 'file' in asked ? { name, arch: undefined, version: undefined } : asked;
    const namesArch = arch !== HOST_ARCH || query.arch !== undefined;
    return { query: showQuery({ ...query, arch: namesArch ? arch : undefined }), fullName, source };
  });
  const packages = all.map((imported) => toCandidate(root, imported));
  const lacked = new Set(converted.map(({ fullName }) => fullName));
  return { requests, packages, added: packages.filter(({ fullName }) => lacked.has(fullName)) };
}

export async function importRequirements(
  context: Context,
  requirements: DebianRequirement[],
  pins: Pins,
  settings: ImportSettings = {},
): Promise<Obtained> {
  const archOf = ({ query }: DebianRequirement): string =>
    (query && parseQuery(query).arch) || settings.arch || HOST_ARCH;
  const groups = groupBy(requirements, (each) =>
    JSON.stringify([archOf(each), each.source.sources, each.source.recommends, each.source.suite]),
  );
  const results: Obtained[] = [];
  for (const members of groups.values())
    results.push(await importTogether(context, members, archOf(members[0] as DebianRequirement), settings, pins));
  return mergeObtained(results);
}
