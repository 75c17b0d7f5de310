/** Reads the text of /etc/passwd, /etc/group and their shadows. */
import { RopkgError } from './errors';

/** The numbers of users and groups, by name. */
export interface Ids {
  users: Record<string, { uid: number; gid: number }>;
  groups: Record<string, number>;
}

/** The fields of each line that is not empty. */
export function parseRows(table: string): string[][] {
  return table
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split(':'));
}

const isNumber = (text: string | undefined): boolean => /^\d{1,10}$/.test(text ?? '');

/** Leaves out comments and NIS's lines. Of two lines with one name the first counts, as it does for the C library. */
function accountsIn(table: string): string[][] {
  const byName = new Map<string | undefined, string[]>();
  for (const row of parseRows(table)) if (isNumber(row[2]) && !byName.has(row[0])) byName.set(row[0], row);
  return [...byName.values()];
}

export function parseIds(passwd: string, group: string): Ids {
  const users = accountsIn(passwd).map(([name, , uid, gid]) => [name, { uid: Number(uid), gid: Number(gid) }]);
  const groups = accountsIn(group).map(([name, , gid]) => [name, Number(gid)]);
  return { users: Object.fromEntries(users), groups: Object.fromEntries(groups) };
}

/** `user` is a name or a number. */
export function uidOf({ users }: Ids, user: string): number | undefined {
  if (isNumber(user)) return Number(user);
  return Object.hasOwn(users, user) ? users[user]?.uid : undefined;
}

/** `group` is a name or a number. */
export function gidOf({ groups }: Ids, group: string): number | undefined {
  if (isNumber(group)) return Number(group);
  return Object.hasOwn(groups, group) ? groups[group] : undefined;
}

/** `owner` is USER or USER:GROUP. With no group it is the user's own, or for an unknown number, that number. */
export function ownerIn(ids: Ids, owner: string, where = 'in the image'): { uid: number; gid: number } {
  const [user = '', group] = owner.split(':');
  const uid = uidOf(ids, user);
  const gid = group ? gidOf(ids, group) : (Object.values(ids.users).find((each) => each.uid === uid)?.gid ?? uid);
  if (uid !== undefined && gid !== undefined) return { uid, gid };
  const lacking = uid === undefined ? `user ${user}` : `group ${group}`;
  throw new RopkgError('not-found', `there is no ${lacking} ${where}`, {
    hint: uid === undefined ? `add a table [system.users.${user}], or give a number.` : 'give a number.',
  });
}
