/** The users and groups that a script sees: those of every Debian system, of its closure, and its own. */

import { posix } from 'node:path';
import type { Member } from '../../hermetic/closure';
import { toImagePath } from '../../store/layout';
import { type ConfigFile, isConfName } from '../../systemd/config-files';
import { declaredAccounts, NO_LOGIN, type PlacedLine, parseSysusers, SYSUSERS } from '../../systemd/sysusers/lines';
import type { Account, Effects } from './effects';

/**
 * The number of an account that each machine numbers for itself. It compares like that of a system account, and can be
 * recognized in a file, where it would be wrong.
 */
export const UNASSIGNED_ID = '00000000999';

/** From base-passwd: name, number and, for a user, group, home and any shell. */
const BASE_GROUPS = `root:0 daemon:1 bin:2 sys:3 adm:4 tty:5 disk:6 lp:7 mail:8 news:9 uucp:10 man:12 proxy:13 kmem:15
  dialout:20 fax:21 voice:22 cdrom:24 floppy:25 tape:26 sudo:27 audio:29 dip:30 www-data:33 backup:34 operator:37 list:38
  irc:39 src:40 shadow:42 utmp:43 video:44 sasl:45 plugdev:46 staff:50 games:60 users:100 nogroup:65534`;
const BASE_USERS = `root:0:root:/root:/bin/bash daemon:1:daemon:/usr/sbin bin:2:bin:/bin sys:3:sys:/dev
  sync:4:nogroup:/bin:/bin/sync games:5:games:/usr/games man:6:man:/var/cache/man lp:7:lp:/var/spool/lpd
  mail:8:mail:/var/mail news:9:news:/var/spool/news uucp:10:uucp:/var/spool/uucp proxy:13:proxy:/bin
  www-data:33:www-data:/var/www backup:34:backup:/var/backups list:38:list:/var/list irc:39:irc:/run/ircd
  _apt:42:nogroup:/nonexistent nobody:65534:nogroup:/nonexistent`;

export type User = NonNullable<Account['user']> & { id: string };

const numberOrUnassigned = (id: number | string | undefined): string =>
  typeof id === 'number' ? String(id) : UNASSIGNED_ID;

function sysusersFilesOf(member: Member): ConfigFile[] {
  const folder = toImagePath(SYSUSERS);
  if (!member.entries.has(folder)) return [];
  return [...member.entries]
    .filter(([path, { kind }]) => kind === 'file' && posix.dirname(path) === folder && isConfName(posix.basename(path)))
    .map(([path]) => ({ path, text: member.read(path).toString('latin1') }));
}

export class Accounts {
  readonly #effects: Effects;
  readonly #others: Member[];
  /** Of sysusers.d. Those of the closure are read when a script first asks. */
  #lines: PlacedLine[] | undefined;

  constructor(effects: Effects, others: Member[]) {
    this.#effects = effects;
    this.#others = others;
  }

  /** Takes in a sysusers.d file of the package's own. */
  declare(file: ConfigFile): void {
    this.#declared().push(...parseSysusers([file], {}).lines);
  }

  /** Each group's number. */
  groups(): Map<string, string> {
    const groups = new Map<string, string>();
    const add = (name: string, id: string): void => {
      if (!groups.has(name)) groups.set(name, id);
    };
    for (const [name = '', id = ''] of BASE_GROUPS.split(/\s+/).map((row) => row.split(':'))) add(name, id);
    const declared = declaredAccounts(this.#declared());
    for (const { name, id } of declared.groups.values()) add(name, numberOrUnassigned(id));
    for (const { name, id, group } of declared.users.values())
      if (group === undefined) add(name, numberOrUnassigned(id));
    for (const { name, hasGroup, groupId } of this.#effects.accounts.values())
      if (hasGroup) add(name, groupId ?? UNASSIGNED_ID);
    return groups;
  }

  users(): Map<string, User> {
    const users = new Map<string, User>();
    for (const row of BASE_USERS.split(/\s+/)) {
      const [name = '', id = '', group = '', home = '', shell = NO_LOGIN] = row.split(':');
      users.set(name, { id, group, home, shell, comment: name });
    }
    for (const line of declaredAccounts(this.#declared()).users.values()) {
      const { name, id, group = name, comment = '', home = '/', shell = NO_LOGIN } = line;
      if (!users.has(name)) users.set(name, { id: numberOrUnassigned(id), group: String(group), home, shell, comment });
    }
    for (const { name, user } of this.#effects.accounts.values())
      if (user && !users.has(name)) users.set(name, { ...user, id: user.id ?? UNASSIGNED_ID });
    return users;
  }

  membersOf(group: string): string[] {
    const declared = this.#declared().filter((line) => line.type === 'm');
    const all = [...declared, ...this.#effects.memberships].filter((each) => each.group === group);
    return [...new Set(all.map(({ user }) => user))];
  }

  /** The lines of /etc/passwd or /etc/group. */
  table(name: 'passwd' | 'group'): string[] {
    const groups = this.groups();
    if (name === 'group') return [...groups].map(([group, id]) => `${group}:x:${id}:${this.membersOf(group).join()}`);
    return [...this.users()].map(([user, { id, group, comment, home, shell }]) =>
      [user, 'x', id, groups.get(group) ?? group, comment, home, shell].join(':'),
    );
  }

  #declared(): PlacedLine[] {
    this.#lines ??= parseSysusers(this.#others.flatMap(sysusersFilesOf), {}).lines;
    return this.#lines;
  }
}
