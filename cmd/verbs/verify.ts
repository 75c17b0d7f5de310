import { RopkgError } from '../../base/errors';
import { plain, plural } from '../../base/text/text';
import { verifyStore } from '../../store/verify';
import { findFollowedLinks } from '../../system/operations/followed-links';
import { repairStore } from '../../system/operations/repair';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

export async function verify(call: Call<{ repair?: boolean }>): Promise<void> {
  const verdict = await verifyStore(call.root, call.report);
  const { checked, faults, generations } = verdict;
  const followedLinks = findFollowedLinks(call.root).map(({ path }) => path);
  const repairs = call.options.repair && !call.dryRun ? await repairStore(call, verdict) : undefined;
  const left = repairs ? repairs.left.length : faults.length + generations.length + followedLinks.length;
  if (call.json) {
    const { repaired = [], removed = [], fallback = null } = repairs ?? {};
    printJson({
      ok: left === 0,
      checked,
      damaged: faults,
      damagedGenerations: generations,
      followedLinks,
      repaired,
      removed,
      fallback,
    });
  } else {
    const stateOf = (fullName: string): string =>
      repairs?.repaired.includes(fullName) ? 'repaired' : repairs?.removed.includes(fullName) ? 'removed' : 'damaged';
    printLines([
      ...faults.map(({ fullName, cause }) => plain(`${stateOf(fullName)} ${fullName}: ${cause}`)),
      ...generations.map(
        (number) => `${repairs ? 'removed' : 'damaged'} generation ${number}: its file cannot be read`,
      ),
      ...followedLinks.map((path) =>
        plain(`${repairs ? 'repaired' : 'damaged'} ${path}: it is a copy where a symlink should be`),
      ),
      ...(left === 0 ? [`Verified ${plural(checked, 'package')}`] : []),
    ]);
  }
  if (left === 0) return;
  const hint = repairs
    ? 'add a repository that has them, or drop the generations that need them with `ropkg gc --keep 0`.'
    : 'run `ropkg verify --repair`.';
  throw new RopkgError(
    'damaged',
    repairs ? `cannot repair ${plural(left, 'package')}` : `the store has ${plural(left, 'fault')}`,
    { hint },
  );
}
