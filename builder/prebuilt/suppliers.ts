/** Checks that a closure has all that a prebuilt tree's commands need in order to start. */
import { type Elf, parseElf } from '../../base/elf/read';
import { RopkgError } from '../../base/errors';
import { fromBytes, sortedUnique } from '../../base/text/text';
import { type Closure, roPath } from '../../hermetic/closure';
import { Libraries } from '../../hermetic/libraries';
import { findInterpreter } from '../../hermetic/shebangs';
import type { OutsideNeed, Survey } from './needs';

export function showLack({ kind, name, command = '' }: OutsideNeed): string {
  return `its command ${fromBytes(command)} needs the ${kind} ${fromBytes(name)}`;
}

/** The loader refuses a program that was linked with a later version of a library. */
function checkVersions(need: OutsideNeed, library: Elf | undefined, owner: string): void {
  const lacking = (need.versions ?? []).filter((version) => library && !library.mentions(version));
  if (lacking.length === 0) return;
  throw new RopkgError(
    'not-found',
    `${showLack(need)} with ${lacking.map(fromBytes).join(', ')}, which ${owner} lacks`,
    {
      hint: "it was built for a newer system. Use a later suite of Debian, or the makers' static build.",
    },
  );
}

/** The full names of the members that meet the tree's needs. Throws if a command would not start. */
export function findSuppliers({ outside }: Survey, closure: Closure, arch: string): string[] {
  const libraries = new Libraries(closure, arch);
  const locate = ({ kind, name }: OutsideNeed): string | undefined => {
    if (kind === 'library') return libraries.find(name);
    if (kind !== 'loader') return findInterpreter(closure, name);
    const loader = closure.resolve(name, true);
    return loader && roPath(loader);
  };
  const parsed = new Map<string, Elf | undefined>();
  const owners = outside.flatMap((need) => {
    const found = locate(need);
    if (found === undefined && need.command !== undefined) {
      throw new RopkgError('not-found', `${showLack(need)}, which none of its dependencies has`, {
        hint: `\`ropkg provides ${fromBytes(need.name)}\` names the package for a recipe's runtime-deps.`,
      });
    }
    const [, fullName, path = ''] = /^\/ro\/([^/]+)\/(.*)/s.exec(found ?? '') ?? [];
    const owner = closure.members.find((member) => member.fullName === fullName);
    if (found && owner && need.versions?.length) {
      if (!parsed.has(found)) parsed.set(found, parseElf(owner.read(path)));
      checkVersions(need, parsed.get(found), owner.fullName);
    }
    return owner && owner !== closure.self ? owner.fullName : [];
  });
  return sortedUnique(owners);
}
