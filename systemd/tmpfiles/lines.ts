/** Reads and writes the lines of tmpfiles.d(5). */
import { posix } from 'node:path';
import { type ConfigFile, invalid, type Parsed, type Place, parseEachLine, searchPath } from '../config-files';
import {
  expandSpecifiers,
  needsRunningMachine,
  ROOT_SPECIFIERS,
  type Specifiers,
  TEMPORARY_SPECIFIERS,
} from '../specifiers';
import { decodeEscapes, formatField, splitWords, unlessDash } from '../words';

/** Where packages put their files. */
export const TMPFILES = '/usr/lib/tmpfiles.d';
export const TMPFILES_FOLDERS: string[] = searchPath('tmpfiles.d');

/** How the paths start of the files in which images declare their state folders, owners and modes. */
export const DECLARED_TMPFILES: string = `${TMPFILES}/ropkg-`;

export function tmpfilesPathOf(packageName: string): string {
  return `${DECLARED_TMPFILES}${packageName}.conf`;
}

/** A mode, user or group. One that was written with a colon first is only for what the line itself makes. */
export interface Setting<Value> {
  value: Value;
  isForNew: boolean;
}

export interface TmpfilesLine {
  place: Place;
  /** As it was written. */
  text: string;
  /** One letter. The old `F` becomes `f` with a `+`, and the old `m` becomes `z`. */
  type: string;
  /** Any of `+!-=~^$?`. */
  modifiers: string;
  /** A pattern, if `takesPattern` says so. */
  path: string;
  /** One that was written with a `~` gives no kind of access that the file does not give already. */
  mode: (Setting<number> & { isMasked: boolean }) | undefined;
  user: Setting<string> | undefined;
  group: Setting<string> | undefined;
  argument: string | undefined;
}

const FOLDER_SPECIFIERS: Specifiers = { h: '/root', t: '/run', S: '/var/lib', C: '/var/cache', L: '/var/log' };
const FACTORY = '/usr/share/factory';

export const createsPath = ({ type }: TmpfilesLine): boolean => 'fdDvqQpLcbC'.includes(type);
export const takesPattern = (line: TmpfilesLine): boolean => !createsPath(line);

function parseMode(text: string): TmpfilesLine['mode'] {
  const [, prefixes = '', digits] = /^([~:]*)(0*[0-7]{1,4})$/.exec(text) ?? [];
  if (!digits) throw invalid(`${text} is not a mode`);
  return { value: Number.parseInt(digits, 8), isForNew: prefixes.includes(':'), isMasked: prefixes.includes('~') };
}

function parseOwner(text: string | undefined): Setting<string> | undefined {
  return text === undefined ? undefined : { value: text.replace(/^:/, ''), isForNew: text.startsWith(':') };
}

function parsePath(text: string): string {
  if (!text.startsWith('/')) throw invalid(`${text} is not an absolute path`);
  return posix.resolve(text).replace(/^\/var\/run\//, '/run/');
}

function parseArgument(line: TmpfilesLine, written: string | undefined, specifiers: Specifiers): string | undefined {
  const { type, modifiers, path } = line;
  if (written === undefined) {
    if ('wcbtThHaA'.includes(type)) throw invalid(`a line of type ${type} needs an argument`);
    return 'LC'.includes(type) ? FACTORY + path : undefined;
  }
  if (!'fwLC'.includes(type)) return written;
  if (modifiers.includes('~') && !modifiers.includes('^')) {
    if (!'fw'.includes(type) || !/^[A-Za-z\d+/\s]*[=\s]*$/.test(written))
      throw invalid('its argument cannot be Base64');
    return Buffer.from(written, 'base64').toString('latin1');
  }
  const argument = expandSpecifiers(decodeEscapes(written), specifiers);
  if (type === 'C' && !argument.startsWith('/')) throw invalid(`${argument} is not an absolute path`);
  return argument;
}

function parseLine(text: string, place: Place, specifiers: Specifiers): TmpfilesLine | undefined {
  const { words, rest } = splitWords(text, 'c', 6);
  const [action = '', path, mode, user, group] = words.map(unlessDash);
  const [, letter, modifiers = ''] = /^([fFwdDevqQpLcbCxXrRzZtThHaAm])([+!=~^$?-]*)$/.exec(action) ?? [];
  if (!letter || new Set(modifiers).size < modifiers.length) throw invalid(`${words[0]} is not a type of line`);
  if (path === undefined) throw invalid('a path is missing');
  if (needsRunningMachine(`${path} ${rest}`, specifiers)) return undefined;
  const line: TmpfilesLine = {
    place,
    text,
    type: { F: 'f', m: 'z' }[letter] ?? letter,
    modifiers: letter === 'F' ? `+${modifiers}` : modifiers,
    path: parsePath(expandSpecifiers(path, specifiers)),
    mode: mode === undefined ? undefined : parseMode(mode),
    user: parseOwner(user),
    group: parseOwner(group),
    argument: undefined,
  };
  return { ...line, argument: parseArgument(line, unlessDash(rest), specifiers) };
}

/** `specifiers` are those of the system. A line that needs the id of the machine or of the boot is left to systemd. */
export function parseTmpfiles(files: ConfigFile[], specifiers: Specifiers): Parsed<TmpfilesLine> {
  const all = { ...specifiers, ...ROOT_SPECIFIERS, ...TEMPORARY_SPECIFIERS, ...FOLDER_SPECIFIERS };
  return parseEachLine(files, (text, place) => parseLine(text, place, all));
}

export interface NewLine {
  type: 'd' | 'z' | 'Z' | 'L' | 'C';
  /** Of one file, also for a type that takes a pattern. */
  path: string;
  mode?: number | undefined;
  user?: string | undefined;
  group?: string | undefined;
  argument?: string | undefined;
}

/** The last field takes C's escapes, and no quotes. */
function formatArgument(text: string): string {
  const escaped = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return text.replaceAll('%', '%%').replace(/[^!-\xff]|[\\"']/g, escaped);
}

export function formatTmpfilesLine({ type, path, mode, user, group, argument }: NewLine): string {
  const pattern = 'zZ'.includes(type) ? path.replace(/[*?[{\\]/g, '\\$&') : path;
  const fields = [pattern, mode?.toString(8).padStart(4, '0'), user, group].map(formatField);
  return [type, ...fields, ...(argument === undefined ? [] : ['-', formatArgument(argument)])].join(' ');
}
