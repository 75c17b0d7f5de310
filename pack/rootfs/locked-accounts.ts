/** The numbers of an image's users and groups, as its lock keeps them. */
import type { Ids } from '../../base/ids';
import { compareText } from '../../base/text/text';
import type { LockedAccounts } from '../../system/lock/lock';

/** The accounts below are fixed by Debian, and so is nobody. */
const FIRST_CHOSEN_ID = 101;

const NOBODY = 65_534;

/** The earlier numbers, and those that a system has given. */
export function withAccountsOf(
  earlier: LockedAccounts | undefined,
  { users, groups }: Ids,
): LockedAccounts | undefined {
  const merge = (old: Record<string, number> | undefined, found: [string, number][]): Record<string, number> => {
    const chosen = found.filter(([, id]) => id >= FIRST_CHOSEN_ID && id !== NOBODY);
    // The file may have given a number to another account, which takes it from the first.
    const kept = Object.entries(old ?? {}).filter(([, id]) => !chosen.some(([, taken]) => taken === id));
    return Object.fromEntries([...kept, ...chosen].sort(([a], [b]) => compareText(a, b)));
  };
  const uids = Object.entries(users).map(([name, { uid }]): [string, number] => [name, uid]);
  const accounts = { users: merge(earlier?.users, uids), groups: merge(earlier?.groups, Object.entries(groups)) };
  return Object.keys({ ...accounts.users, ...accounts.groups }).length > 0 ? accounts : undefined;
}
