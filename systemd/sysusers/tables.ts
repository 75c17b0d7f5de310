/** The text of /etc/passwd, /etc/group and their shadows, open to changes. What is not changed stays as it was. */
import { parseRows } from '../../base/ids';
import { type Reserved, reserve } from './reservations';

/** In the order in which to write them, so that no user is ever without a group or a password. */
export const TABLE_NAMES = ['group', 'gshadow', 'shadow', 'passwd'] as const;
export type TableName = (typeof TABLE_NAMES)[number];

const ID = 2;
const MEMBERS = 3;
const SHELL = 6;
const PASSWORD = 1;
const EXPIRY = 7;

/** No password matches this hash. */
export const NO_PASSWORD = '!';
/** In days since 1970. A fixed date keeps images reproducible, and 0 would mean "never" or "change it now". */
const FIRST_DAY = '1';

class Table {
  readonly rows: string[][];

  constructor(text: string) {
    this.rows = parseRows(text);
  }

  find(name: string): string[] | undefined {
    return this.rows.find((row) => row[0] === name);
  }

  idOf(name: string): number | undefined {
    const id = this.find(name)?.[ID];
    return id === undefined ? undefined : Number(id);
  }

  nameOf(id: number): string | undefined {
    return this.rows.find((row) => row[ID] === String(id))?.[0];
  }

  /** NIS's lines, which start with a sign, have to stay last. */
  add(row: string[]): string[] {
    const nis = this.rows.findIndex(([name = '']) => /^[+-]/.test(name));
    this.rows.splice(nis < 0 ? this.rows.length : nis, 0, row);
    return row;
  }

  /** Without comments and NIS's lines. */
  get names(): string[] {
    return this.rows.flatMap(([name = '']) => (/^[#+-]/.test(name) ? [] : name));
  }
}

export interface NewUser {
  name: string;
  uid: number;
  gid: number;
  comment: string;
  home: string;
  shell: string;
}

export class AccountTables {
  reserved: Reserved = reserve();
  readonly passwd: Table;
  readonly group: Table;
  readonly #shadow: Table;
  /** Only kept up on a system that has it. */
  readonly #gshadow: Table | undefined;

  constructor(texts: Partial<Record<TableName, string | undefined>>) {
    this.passwd = new Table(texts.passwd ?? '');
    this.group = new Table(texts.group ?? '');
    this.#shadow = new Table(texts.shadow ?? '');
    this.#gshadow = texts.gshadow === undefined ? undefined : new Table(texts.gshadow);
  }

  addGroup(name: string, gid: number): void {
    this.group.add([name, 'x', String(gid), '']);
    if (!this.#gshadow?.find(name)) this.#gshadow?.add([name, NO_PASSWORD, '', '']);
  }

  addUser({ name, uid, gid, comment, home, shell }: NewUser): void {
    this.passwd.add([name, 'x', String(uid), String(gid), comment, home, shell]);
  }

  setMember(group: string, user: string, isMember: boolean): void {
    for (const row of [this.group.find(group), this.#gshadow?.find(group)]) {
      const members = row?.[MEMBERS]?.split(',').filter(Boolean) ?? [];
      if (!row || members.includes(user) === isMember) continue;
      const changed = isMember ? [...members, user] : members.filter((each) => each !== user);
      row[MEMBERS] = changed.sort().join(',');
    }
  }

  setShell(user: string, shell: string): void {
    this.passwd.find(user)?.splice(SHELL, 1, shell);
  }

  setPassword(user: string, hash: string): void {
    this.#shadowOf(user)[PASSWORD] = hash;
  }

  /** An account that has expired refuses even an SSH key, which one with no password does not. */
  setExpired(user: string, isExpired: boolean): void {
    this.#shadowOf(user)[EXPIRY] = isExpired ? FIRST_DAY : '';
  }

  /** The text of each table that the system is to have. Every user gets a line in the shadow. */
  format(): Map<TableName, string> {
    for (const user of this.passwd.names) this.#shadowOf(user);
    const tables = { group: this.group, gshadow: this.#gshadow, shadow: this.#shadow, passwd: this.passwd };
    const texts = new Map<TableName, string>();
    for (const name of TABLE_NAMES) {
      const lines = tables[name]?.rows.map((row) => `${row.join(':')}\n`);
      if (lines) texts.set(name, lines.join(''));
    }
    return texts;
  }

  #shadowOf(user: string): string[] {
    return this.#shadow.find(user) ?? this.#shadow.add([user, NO_PASSWORD, FIRST_DAY, '', '', '', '', '', '']);
  }
}
