/** The numbers of users and groups, from the text of /etc/passwd and /etc/group. */

/** By name, as /etc/passwd and /etc/group have them. */
export interface Ids {
  users: Record<string, { uid: number; gid: number }>;
  groups: Record<string, number>;
}

export function parseIds(passwd: string, group: string): Ids {
  const rows = (text: string): string[][] => (text.match(/.+/g) ?? []).map((line) => line.split(':'));
  return {
    users: Object.fromEntries(rows(passwd).map(([name, , uid, gid]) => [name, { uid: Number(uid), gid: Number(gid) }])),
    groups: Object.fromEntries(rows(group).map(([name, , gid]) => [name, Number(gid)])),
  };
}

export function uidOf({ users }: Ids, name: string): number | undefined {
  return /^\d{1,9}$/.test(name) ? Number(name) : Object.hasOwn(users, name) ? users[name]?.uid : undefined;
}

export function gidOf({ groups }: Ids, name: string): number | undefined {
  return /^\d{1,9}$/.test(name) ? Number(name) : Object.hasOwn(groups, name) ? groups[name] : undefined;
}
