/** The machine's users and groups, as far as /etc/passwd and /etc/group tell. */

import { ignoring } from '../errors';
import { readIfPresent, UNREACHABLE } from '../fs/files';
import { parseIds } from '../ids';

function read(path: string): string {
  return ignoring(UNREACHABLE, () => readIfPresent(path)) ?? '';
}

function accounts(): { name: string; uid: number; gid: number }[] {
  return Object.entries(parseIds(read('/etc/passwd'), '').users).map(([name, ids]) => ({ name, ...ids }));
}

export function nameOfUser(uid: number): string {
  return `user ${accounts().find((account) => account.uid === uid)?.name ?? uid}`;
}

/** This user and the superuser. */
export function ownUsers(): number[] {
  return [process.geteuid?.() ?? 0, 0];
}

/** Adds the user who ran sudo, who could do all that the superuser can. */
export function trustedUsers(): number[] {
  const caller = process.geteuid?.() === 0 ? /^\d+$/.exec(process.env.SUDO_UID ?? '') : null;
  return caller ? [...ownUsers(), Number(caller[0])] : ownUsers();
}

/** Whether nobody but these users is in the group. */
export function isPrivateGroup(gid: number, users: readonly number[]): boolean {
  if (gid === 0) return true;
  const row = new RegExp(`^([^:\\n]+):[^:\\n]*:${gid}:(.*)$`, 'm').exec(read('/etc/group'));
  // A directory service does not list its groups here, but gives a private one the number of its user.
  if (!row) return users.includes(gid);
  const [, name, listed = ''] = row;
  const all = accounts();
  const ours = new Set(all.filter(({ uid }) => users.includes(uid)).map((account) => account.name));
  const members = [...all.filter((account) => account.gid === gid).map((each) => each.name), ...listed.split(',')];
  // A group such as `users` may have members that only a directory service knows.
  return ours.has(name as string) && members.every((member) => member === '' || ours.has(member));
}

/** In a user namespace, the owner that is shown for the files of every user outside it, the superuser too. */
export function hiddenUid(): number | undefined {
  const map = read('/proc/self/uid_map');
  if (map === '' || /^\s*0\s+0\s+4294967295\s*$/.test(map)) return undefined;
  return Number(read('/proc/sys/kernel/overflowuid') || 65_534);
}
