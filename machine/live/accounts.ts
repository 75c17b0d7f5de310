/** Users and groups, from the packages' sysusers.d files and from system.toml. An account is never deleted or renumbered. */
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { readIfPresent } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import type { SystemFiles } from '../../fuse/system-files';
import type { Settings } from '../../system/config/settings';
import { put, text } from './writes';

/** For each user of system.toml, what was last applied: a digest of the password hash, and the groups. */
export type UserState = Record<string, { password: string; groups: string[] }>;

type Table = Map<string, string[]>;

const LOCKED = '!';
const EXPIRY_FIELD = 7;
const SYSTEM_IDS = Array.from({ length: 899 }, (_, index) => 999 - index);

function parseTable(content: string): Table {
  return new Map(
    content
      .split('\n')
      .filter(Boolean)
      .map((line) => [line.split(':')[0] as string, line.split(':')]),
  );
}

/** The fields of a sysusers.d line; `-` is none. */
function fieldsOf(line: string): (string | undefined)[] {
  const fields = [...line.matchAll(/"((?:\\.|[^"\\])*)"|'([^']*)'|(\S+)/g)].map(
    (match) => match[1] ?? match[2] ?? (match[3] as string),
  );
  return fields.map((field) => (field === '-' ? undefined : field.replace(/\\(.)|%(%)/g, '$1$2')));
}

export class Accounts {
  readonly #etc: string;
  readonly #tables: Record<'passwd' | 'group' | 'shadow', Table>;

  private constructor(etc: string, passwd: string, group: string) {
    this.#etc = etc;
    this.#tables = {
      passwd: parseTable(passwd),
      group: parseTable(group),
      shadow: parseTable(readIfPresent(join(etc, 'shadow')) ?? ''),
    };
  }

  /** A new system starts from Debian's fixed accounts. */
  static async read(etc: string, files: SystemFiles): Promise<Accounts> {
    const load = async (name: string, least: string): Promise<string> =>
      readIfPresent(join(etc, name)) ||
      ((await files.read(`/usr/share/base-passwd/${name}.master`))?.toString() ?? least).replace(
        /^([^:]+):\*:/gm,
        '$1:x:',
      );
    return new Accounts(
      etc,
      await load('passwd', 'root:x:0:0:root:/root:/bin/sh\n'),
      await load('group', 'root:x:0:\n'),
    );
  }

  async addDeclared(files: SystemFiles): Promise<void> {
    const texts = await Promise.all(
      (await files.list('/usr/lib/sysusers.d')).map((name) => files.read(`/usr/lib/sysusers.d/${name}`)),
    );
    const lines = texts
      .flatMap((each) => String(each ?? '').split('\n'))
      .map(fieldsOf)
      .filter(([, name]) => /^[\w][\w.-]*$/.test(name ?? ''));
    const ofKind = (kind: string): (string | undefined)[][] => lines.filter(([type]) => type?.[0] === kind);
    for (const [, name, id] of ofKind('g')) this.#group(name as string, Number(id));
    for (const [, name, id = '', comment = '', home = '/', shell = '/usr/sbin/nologin'] of ofKind('u')) {
      const [uid, group] = id.split(':');
      const owner =
        group && !/^\d+$/.test(group)
          ? group
          : ([...this.#tables.group.values()].find((row) => row[2] === group)?.[0] ?? (name as string));
      this.#user(name as string, Number(uid || Number.NaN), SYSTEM_IDS, owner, [comment, home, shell]);
    }
    for (const [, user, group] of ofKind('m'))
      if (group && this.#tables.passwd.has(user as string)) this.#setMember(group, user as string, true);
  }

  /** A password that was changed with `passwd` stays until the file gives another. One who leaves the file is locked out. */
  addConfigured(users: Settings['users'], before: UserState): UserState {
    const { passwd, shadow, group } = this.#tables;
    const state: UserState = {};
    // Those who ask for an id come first, so that no other takes it. Any may be in the group of another.
    for (const [name, { uid }] of Object.entries(users).sort(([, a], [, b]) => Number(!a.uid) - Number(!b.uid))) {
      const free = Array.from({ length: passwd.size + group.size + 1 }, (_, index) => 1000 + index);
      this.#user(name, uid ?? Number.NaN, free, name, ['', `/home/${name}`, '/bin/bash']);
    }
    for (const name of new Set([...Object.keys(before), ...Object.keys(users)])) {
      const user = Object.hasOwn(users, name) ? users[name] : undefined;
      const old = Object.hasOwn(before, name) ? before[name] : undefined;
      if (user?.shell) passwd.get(name)?.splice(6, 1, user.shell);
      for (const each of [...(old?.groups ?? []), ...(user?.groups ?? [])].filter((one) => group.has(one)))
        this.#setMember(each, name, user?.groups.includes(each) ?? false);
      // With no password, "*" still lets a key in, where "!" would not.
      const hash = user ? (user['password-hash'] ?? '*') : LOCKED;
      if (sha256(hash) !== old?.password)
        shadow.set(name, [name, hash, ...(shadow.get(name)?.slice(2) ?? ['1', '', '', '', '', '', ''])]);
      // A locked password does not stop an SSH key, and an account that has expired does.
      if (name !== 'root' && !(user && old)) shadow.get(name)?.splice(EXPIRY_FIELD, 1, user ? '' : '1');
      if (user) state[name] = { password: sha256(hash), groups: user.groups };
    }
    return state;
  }

  idOf(table: 'passwd' | 'group', name: string): number | undefined {
    const id = this.#tables[table].get(name)?.[2] ?? (/^\d+$/.test(name) ? name : undefined);
    return id === undefined ? undefined : Number(id);
  }

  get groupNames(): string[] {
    return [...this.#tables.group.keys()];
  }

  userWithId(uid: number): string | undefined {
    return [...this.#tables.passwd.values()].find((row) => row[2] === String(uid))?.[0];
  }

  save(durable: boolean): void {
    const { passwd, shadow } = this.#tables;
    for (const name of passwd.keys())
      if (!shadow.has(name)) shadow.set(name, [name, LOCKED, '1', '', '', '', '', '', '']);
    for (const name of ['group', 'shadow', 'passwd'] as const) {
      const content = [...this.#tables[name].values()].map((row) => `${row.join(':')}\n`).join('');
      if (content !== readIfPresent(join(this.#etc, name)))
        put(join(this.#etc, name), text(content, name === 'shadow' ? 0o640 : 0o644), durable);
    }
  }

  #freeId(wanted: number, range: number[], tables: Table[]): number {
    const isFree = (id: number, some: Table[]): boolean =>
      some.every((table) => ![...table.values()].some((row) => row[2] === String(id)));
    const id =
      Number.isInteger(wanted) && isFree(wanted, tables)
        ? wanted
        : range.find((each) => isFree(each, [this.#tables.passwd, this.#tables.group]));
    if (id === undefined) throw new RopkgError('too-large', 'there is no free id for a system account');
    return id;
  }

  #group(name: string, wanted: number): string[] {
    const { group } = this.#tables;
    return (
      group.get(name) ??
      (group.set(name, [name, 'x', String(this.#freeId(wanted, SYSTEM_IDS, [group])), '']).get(name) as string[])
    );
  }

  #user(name: string, wanted: number, range: number[], group: string, rest: string[]): void {
    const { passwd } = this.#tables;
    if (passwd.has(name)) return;
    const uid = this.#freeId(
      Number.isInteger(wanted) || group !== name ? wanted : (this.idOf('group', name) ?? wanted),
      range,
      [passwd],
    );
    passwd.set(name, [
      name,
      'x',
      String(uid),
      this.#group(group, group === name ? uid : Number.NaN)[2] as string,
      ...rest.map((field) => field.replace(/[:\n]/g, ' ')),
    ]);
  }

  #setMember(group: string, user: string, isMember: boolean): void {
    const row = this.#group(group, Number.NaN);
    const others = (row[3] ?? '').split(',').filter((each) => each && each !== user);
    row[3] = [...others, ...(isMember ? [user] : [])].sort().join(',');
  }
}
