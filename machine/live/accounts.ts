/** Users and groups, from sysusers.d and from system.toml. An account is never deleted or renumbered. */
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { ifPresent, listIfPresent, UNREACHABLE } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { type Ids, parseIds } from '../../base/ids';
import { fromBytes, toBytes } from '../../base/text/text';
import type { Settings } from '../../system/config/settings';
import { isConfName, type Problem, readConfFiles } from '../../systemd/config-files';
import { applySysusers } from '../../systemd/sysusers/apply';
import { declaredAccounts, type PlacedLine, parseSysusers, SYSUSERS_FOLDERS } from '../../systemd/sysusers/lines';
import { AccountTables, NO_PASSWORD, TABLE_NAMES, type TableName } from '../../systemd/sysusers/tables';
import { digestAt, type EtcState } from './etc';
import { BASE_PASSWD, type SystemdFiles } from './systemd-files';
import { update } from './writes';

/** For each user of system.toml, what was last applied: a digest of the password hash, and the groups. */
export type UserState = Record<string, { password: string; groups: string[] }>;

const FIRST_PERSONAL_ID = 1000;
/** For a set of packages without base-passwd. */
const LEAST_TABLES = { passwd: 'root:x:0:0:root:/root:/bin/sh\n', group: 'root:x:0:\n' };
/** No password matches it, but unlike `!` it lets an SSH key in. */
const KEYS_ONLY = '*';

const readTable = (etc: string, name: TableName): string | undefined =>
  ifPresent(() => readFileSync(join(etc, name), 'latin1'));

/** `etc` is a system's /etc. */
export function readIds(etc: string): Ids {
  return parseIds(readTable(etc, 'passwd') ?? '', readTable(etc, 'group') ?? '');
}

/** A new system starts from Debian's fixed accounts. */
export function readAccounts(etc: string, { config }: SystemdFiles): AccountTables {
  const texts = Object.fromEntries(TABLE_NAMES.map((name) => [name, readTable(etc, name)]));
  for (const [name, least] of Object.entries(LEAST_TABLES))
    texts[name] ||= config.read(`${BASE_PASSWD}/${name}.master`)?.replace(/^([^:]+):\*:/gm, '$1:x:') ?? least;
  return new AccountTables(texts);
}

export function saveAccounts(etc: string, tables: AccountTables, durable: boolean): void {
  for (const [name, text] of tables.format()) {
    const content = { bytes: Buffer.from(text, 'latin1'), mode: name.endsWith('shadow') ? 0o640 : 0o644 };
    if (text !== readTable(etc, name)) update(join(etc, name), content, durable);
  }
}

/** Adds the files of /etc/sysusers.d that the administrator has written or edited. `placed` is what ropkg put there. */
export function addOwnSysusers({ config }: SystemdFiles, etc: string, placed: EtcState): void {
  for (const name of listIfPresent(join(etc, 'sysusers.d')).filter(isConfName)) {
    const path = join(etc, 'sysusers.d', name);
    if (digestAt(path) === placed[`sysusers.d/${name}`]) continue;
    const text = ignoring([...UNREACHABLE, 'EISDIR'], () => readFileSync(path, 'latin1'));
    config.set(toBytes(`/etc/sysusers.d/${name}`), { text });
  }
}

/**
 * systemd-sysusers refuses a user whose primary group does not exist yet. On Debian it does by then: it is one of
 * base-passwd, or of a package that was installed before. Here all packages come at once, and base-passwd may be missing.
 */
function withPrimaryGroups(lines: PlacedLine[], { group: groups }: AccountTables): PlacedLine[] {
  const { users } = declaredAccounts(lines);
  const isTaken = (gid: number): boolean =>
    groups.nameOf(gid) !== undefined ||
    lines.some((line) => 'id' in line && line.id === gid && !('group' in line && line.group));
  const added = [...users.values()].flatMap(({ name, group, place }): PlacedLine[] => {
    if (typeof group === 'string') return [{ type: 'g', name: group, id: users.get(group)?.id, place }];
    return group === undefined || isTaken(group) ? [] : [{ type: 'g', name, id: group, place }];
  });
  return [...lines, ...added];
}

/** `etc` is the folder that has the tables. Returns the lines that could not be followed. */
export function addDeclaredAccounts(
  tables: AccountTables,
  { config, specifiers }: SystemdFiles,
  etc: string,
): Problem[] {
  const { lines, problems } = parseSysusers(readConfFiles(config, SYSUSERS_FOLDERS), specifiers);
  // The files of a system that is being packed belong to whoever packs it.
  const ownerOf = (path: string): { uid: number; gid: number } | undefined =>
    etc === '/etc' ? ignoring(UNREACHABLE, () => statSync(fromBytes(path))) : undefined;
  return [...problems, ...applySysusers(tables, withPrimaryGroups(lines, tables), ownerOf)];
}

function addPerson(tables: AccountTables, name: string, wanted: number | undefined): void {
  const { passwd, group, reserved } = tables;
  const isTaken = (id: number): boolean =>
    passwd.nameOf(id) !== undefined ||
    group.nameOf(id) !== undefined ||
    !reserved.users.allows(name, id) ||
    !reserved.groups.allows(name, id);
  let unused = FIRST_PERSONAL_ID;
  while (isTaken(unused)) unused++;
  const preferred = wanted ?? reserved.users.idOf(name) ?? group.idOf(name);
  const uid = preferred !== undefined && passwd.nameOf(preferred) === undefined ? preferred : unused;
  const ownGid = (uid === reserved.users.idOf(name) ? reserved.groups.idOf(name) : undefined) ?? uid;
  const gid = group.idOf(name) ?? (group.nameOf(ownGid) === undefined ? ownGid : unused);
  if (!group.find(name)) tables.addGroup(name, gid);
  tables.addUser({ name, uid, gid, comment: '', home: `/home/${name}`, shell: '/bin/bash' });
}

/** A password that was changed with `passwd` stays until the file gives another. A user who leaves the file is locked out. */
export function addConfiguredUsers(
  tables: AccountTables,
  configured: Settings['users'],
  before: UserState,
  secretHashes: ReadonlyMap<string, string> = new Map(),
): UserState {
  const users = new Map(Object.entries(configured));
  const applied = new Map(Object.entries(before));
  // Those who ask for an id come first, so that no other takes it. All exist before any joins the group of another.
  for (const [name, { uid }] of [...users].sort(([, a], [, b]) => Number(!a.uid) - Number(!b.uid)))
    if (!tables.passwd.find(name)) addPerson(tables, name, uid);
  const state: UserState = {};
  for (const name of new Set([...applied.keys(), ...users.keys()])) {
    const user = users.get(name);
    const old = applied.get(name);
    if (user?.shell) tables.setShell(name, user.shell);
    for (const group of [...(old?.groups ?? []), ...(user?.groups ?? [])])
      tables.setMember(group, name, user?.groups.includes(group) ?? false);
    const hash = user ? (secretHashes.get(name) ?? user['password-hash'] ?? KEYS_ONLY) : NO_PASSWORD;
    const lacksSecret = user?.['password-hash-file'] !== undefined && !secretHashes.has(name);
    const password = lacksSecret && old ? old.password : sha256(hash);
    if (password !== old?.password) tables.setPassword(name, hash);
    const hasComeOrGone = !user || !old;
    if (hasComeOrGone && name !== 'root') tables.setExpired(name, !user);
    if (user) state[name] = { password, groups: user.groups };
  }
  return state;
}
