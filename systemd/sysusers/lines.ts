/** Reads and writes the lines of sysusers.d(5). */
import { posix } from 'node:path';
import { type ConfigFile, invalid, type Parsed, type Place, parseEachLine, searchPath } from '../config-files';
import { expandSpecifiers, type Specifiers, TEMPORARY_SPECIFIERS } from '../specifiers';
import { formatField, splitWords, unlessDash } from '../words';

/** Where packages put their files. */
export const SYSUSERS = '/usr/lib/sysusers.d';
export const SYSUSERS_FOLDERS: string[] = searchPath('sysusers.d');

/** The file in which an image declares the accounts that its scripts or its recipe make. */
export function sysusersPathOf(packageName: string): string {
  return `${SYSUSERS}/ropkg-${packageName}.conf`;
}

export const NO_LOGIN = '/usr/sbin/nologin';

export interface GroupLine {
  type: 'g';
  name: string;
  /** A number, or the path of a file whose group has it. */
  id?: number | string | undefined;
}

export interface UserLine {
  type: 'u';
  name: string;
  /** A number, or the path of a file whose owner has it. */
  id?: number | string | undefined;
  /** The name or number of the primary group, if that is not the user's own. */
  group?: number | string | undefined;
  comment?: string | undefined;
  home?: string | undefined;
  shell?: string | undefined;
  /** `u!`: no way of logging in works, not even a key. */
  isLocked?: boolean;
}

export interface MemberLine {
  type: 'm';
  user: string;
  group: string;
}

/** Numbers that may be given to accounts which ask for none. */
export interface RangeLine {
  type: 'r';
  first: number;
  last: number;
}

export type SysusersLine = GroupLine | UserLine | MemberLine | RangeLine;

/** systemd allows no dot and one character less. adduser does, and imports write down what it is asked for. */
export const ACCOUNT_NAME: RegExp = /^[A-Za-z_][\w.-]{0,31}$/;
/** These mean "no user" to system calls of 16 and of 32 bits. */
const NO_IDS = [2 ** 16 - 1, 2 ** 32 - 1];

function parseName(text: string | undefined): string {
  if (text === undefined) throw invalid('a name is missing');
  if (!ACCOUNT_NAME.test(text)) throw invalid(`${text} is not a user or group name`);
  return text;
}

function parseNumber(text: string): number {
  const id = Number(text);
  if (!/^(0|[1-9]\d*)$/.test(text) || id >= 2 ** 32 || NO_IDS.includes(id))
    throw invalid(`${text} is not the number of a user or group`);
  return id;
}

function parseId(text: string | undefined): number | string | undefined {
  return text === undefined || text.startsWith('/') ? text : parseNumber(text);
}

function parseText(text: string | undefined): string | undefined {
  if (text && /[^ -~\x80-\xff]|:/.test(text)) throw invalid(`/etc/passwd cannot hold ${JSON.stringify(text)}`);
  return text;
}

function parsePath(text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  if (!text.startsWith('/') || text.split('/').includes('..')) throw invalid(`${text} is not an absolute path`);
  return parseText(posix.resolve(text));
}

function parseUser(fields: (string | undefined)[], isLocked: boolean): UserLine {
  const [name, ids = '', comment, home, shell] = fields;
  const [id, group, ...more] = ids.startsWith('/') ? [ids] : ids.split(':');
  if (more.length > 0) throw invalid(`${ids} has more than one colon`);
  return {
    type: 'u',
    name: parseName(name),
    id: parseId(unlessDash(id)),
    group: group === undefined ? undefined : /^\d+$/.test(group) ? parseNumber(group) : parseName(group),
    comment: parseText(comment),
    home: parsePath(home),
    shell: parsePath(shell),
    isLocked,
  };
}

function parseRange(name: string | undefined, range = ''): RangeLine {
  const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
  if (name !== undefined) throw invalid('a range has no name');
  if (!first || !last || Number(first) > Number(last)) throw invalid(`"${range}" is not a range of numbers`);
  return { type: 'r', first: parseNumber(first), last: parseNumber(last) };
}

function parseLine(text: string, specifiers: Specifiers): SysusersLine {
  const { words, rest } = splitWords(text, 'literal', 6);
  if (rest) throw invalid('it has more than six fields');
  const [type, ...written] = words;
  const fields = written.map(unlessDash).map((field) => field && expandSpecifiers(field, specifiers));
  if (type === 'u' || type === 'u!') return parseUser(fields, type === 'u!');
  if (type !== 'g' && type !== 'm' && type !== 'r') throw invalid(`${type} is not a type of line`);
  const [name, id, ...others] = fields;
  if (others.some(Boolean)) throw invalid('only a user has a comment, a home or a shell');
  if (type === 'g') return { type, name: parseName(name), id: parseId(id) };
  if (type === 'm') return { type, user: parseName(name), group: parseName(id) };
  return parseRange(name, id);
}

export type PlacedLine = SysusersLine & { place: Place };

/** `specifiers` are those of the system. */
export function parseSysusers(files: ConfigFile[], specifiers: Specifiers): Parsed<PlacedLine> {
  const all = { ...specifiers, ...TEMPORARY_SPECIFIERS };
  return parseEachLine(files, (text, place) => ({ ...parseLine(text, all), place }));
}

export function formatSysusersLine(line: SysusersLine): string {
  if (line.type === 'r') return `r - ${line.first}-${line.last}`;
  if (line.type === 'm') return `m ${line.user} ${line.group}`;
  const id = formatField(line.id?.toString());
  if (line.type === 'g') return `g ${line.name} ${id}`;
  const { name, group, comment, home, shell, isLocked } = line;
  const texts = [comment, home, ...(shell === undefined ? [] : [shell])].map(formatField);
  return [isLocked ? 'u!' : 'u', name, group === undefined ? id : `${id}:${group}`, ...texts].join(' ');
}

export interface DeclaredAccounts {
  users: Map<string, UserLine & { place: Place }>;
  groups: Map<string, GroupLine & { place: Place }>;
  /** By group. */
  members: Map<string, (MemberLine & { place: Place })[]>;
}

/** The first line for each name, and after those, the users and groups that `m` lines imply. */
export function declaredAccounts(lines: PlacedLine[]): DeclaredAccounts {
  const { users, groups, members }: DeclaredAccounts = { users: new Map(), groups: new Map(), members: new Map() };
  for (const line of lines) {
    if (line.type === 'u' && !users.has(line.name)) users.set(line.name, line);
    if (line.type === 'g' && !groups.has(line.name)) groups.set(line.name, line);
    if (line.type === 'm') members.set(line.group, [...(members.get(line.group) ?? []), line]);
  }
  for (const memberships of members.values()) {
    for (const { user, place } of memberships) if (!users.has(user)) users.set(user, { type: 'u', name: user, place });
    for (const { group, place } of memberships)
      if (!users.has(group) && !groups.has(group)) groups.set(group, { type: 'g', name: group, place });
  }
  return { users, groups, members };
}
