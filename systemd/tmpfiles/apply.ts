/** Does to a tree of files what `systemd-tmpfiles --create --boot` does. */
import { posix } from 'node:path';
import { gidOf, type Ids, uidOf } from '../../base/ids';
import { compileGlob, hasWildcards, unescapeGlob } from '../../base/text/glob';
import { invalid, noting, type Problem } from '../config-files';
import { type Setting, type TmpfilesLine, takesPattern } from './lines';

export interface FileRights {
  mode: number;
  uid: number;
  gid: number;
}

export interface FileStatus extends FileRights {
  kind: 'directory' | 'file' | 'symlink' | 'other';
}

/** All but `resolve` take a path that `resolve` gave. What a tree makes is root's, as are the missing folders above it. */
export interface TmpfilesTree {
  /** Follows the symlinks on the way, and with `follow` one at the end too. What it leads to need not exist. */
  resolve(path: string, follow: boolean): string;
  status(path: string): FileStatus | undefined;
  /** All paths in a folder and its subfolders, with each folder before what it holds. */
  below(path: string): string[];
  makeFolder(path: string): void;
  makeLink(path: string, target: string): void;
  /** A file that is there keeps its rights. */
  writeFile(path: string, text: string, how: 'replace' | 'append' | 'overwrite'): void;
  /** One file, symlink or empty folder, with its rights. */
  copy(from: string, to: string): void;
  /** With all that is below it. */
  remove(path: string): void;
  setRights(path: string, rights: FileRights): void;
}

/** A line with its owners as numbers. */
interface Step extends TmpfilesLine {
  uid: Setting<number> | undefined;
  gid: Setting<number> | undefined;
}

/** Only one line of these types counts for a path. Those of the other types adjust what is there. */
const OWNING_TYPES = 'fdDvqQpLcbCwexXrR';

function toNumber(owner: Setting<string> | undefined, idOf: (name: string) => number | undefined): Step['uid'] {
  if (!owner) return undefined;
  const value = idOf(owner.value);
  if (value === undefined) throw invalid(`there is no account ${owner.value}`);
  return { ...owner, value };
}

/** Those with plain paths before those with patterns, and otherwise in the order of the files, but each folder first. */
function inOrder(steps: Step[]): Step[] {
  const isOwning = ({ type }: Step): boolean => OWNING_TYPES.includes(type);
  const plain = new Map<string, Step[]>();
  const patterns = new Map<string, Step[]>();
  for (const step of steps) {
    const byPath = takesPattern(step) ? patterns : plain;
    const others = byPath.get(step.path) ?? [];
    const appends = step.type === 'w' && step.modifiers.includes('+');
    if (appends || !isOwning(step) || !others.some(isOwning)) byPath.set(step.path, [...others, step]);
  }
  const ordered = new Set<Step>();
  const add = (path: string, own: Step[]): void => {
    const folder = posix.dirname(path);
    if (folder !== path) add(folder, plain.get(folder) ?? patterns.get(folder) ?? []);
    const sorted = own.toSorted((a, b) => +isOwning(b) - +isOwning(a) || a.type.charCodeAt(0) - b.type.charCodeAt(0));
    for (const step of sorted) ordered.add(step);
  };
  for (const [path, own] of [...plain, ...patterns]) add(path, own);
  return [...ordered];
}

function expandBraces(pattern: string): string[] {
  const [, before, choices, after] = /^((?:\\.|[^\\])*?)\{((?:\\.|[^\\{}])*)\}(.*)$/s.exec(pattern) ?? [];
  return choices?.split(',').flatMap((choice) => expandBraces(`${before}${choice}${after}`)) ?? [pattern];
}

/** The paths that exist, as `resolve` gives them. */
function findMatches(tree: TmpfilesTree, pattern: string): string[] {
  let paths = [''];
  for (const part of pattern.split('/').filter(Boolean)) {
    if (!hasWildcards(part)) {
      paths = paths.map((path) => `${path}/${unescapeGlob(part)}`);
      continue;
    }
    const matches = compileGlob(part);
    if (!matches) throw invalid(`${pattern} is not a valid pattern`);
    paths = paths.flatMap((path) => {
      const folder = tree.resolve(path || '/', true);
      return tree.below(folder).filter((each) => {
        const name = each.slice(folder.length + 1);
        return !name.includes('/') && (part.startsWith('.') || !name.startsWith('.')) && matches(name);
      });
    });
  }
  return paths.map((path) => tree.resolve(path || '/', false)).filter((path) => tree.status(path));
}

function maskMode(mode: number, { mode: present, kind }: FileStatus): number {
  const absent = [0o111, 0o222, 0o444].filter((access) => !(present & access));
  const masked = absent.reduce((bits, access) => bits & ~access, mode);
  return kind === 'directory' ? masked : masked & 0o777;
}

function adjust(tree: TmpfilesTree, path: string, step: Step, { isNew }: { isNew: boolean }): void {
  const status = tree.status(path);
  if (!status) return;
  const given = (setting: Setting<number> | undefined): number | undefined =>
    isNew || !setting?.isForNew ? setting?.value : undefined;
  const mode = status.kind === 'symlink' ? undefined : given(step.mode);
  const rights = {
    mode: mode !== undefined && step.mode?.isMasked && !isNew ? maskMode(mode, status) : (mode ?? status.mode),
    uid: given(step.uid) ?? status.uid,
    gid: given(step.gid) ?? status.gid,
  };
  if (rights.mode !== status.mode || rights.uid !== status.uid || rights.gid !== status.gid)
    tree.setRights(path, rights);
}

/** For the modifier `=`: removes what has the wrong kind, at the path or on the way to it. */
function removeWrongKinds(tree: TmpfilesTree, path: string, kind: FileStatus['kind'], isOnTheWay = false): void {
  if (path === '/') return;
  removeWrongKinds(tree, posix.dirname(path), 'directory', true);
  const present = tree.status(tree.resolve(path, isOnTheWay));
  if (present && present.kind !== kind) tree.remove(tree.resolve(path, false));
}

function createFile(tree: TmpfilesTree, step: Step): void {
  const path = tree.resolve(step.path, false);
  const present = tree.status(path);
  if (present && present.kind !== 'file') throw invalid(`${step.path} is there already, and is not a file`);
  if (!present || step.modifiers.includes('+')) tree.writeFile(path, step.argument ?? '', 'replace');
  adjust(tree, path, step, { isNew: !present });
}

function createFolder(tree: TmpfilesTree, step: Step): void {
  const path = tree.resolve(step.path, false);
  const present = tree.status(path);
  if (!present) tree.makeFolder(path);
  if (!present || present.kind === 'directory') adjust(tree, path, step, { isNew: !present });
}

function createLink(tree: TmpfilesTree, step: Step): void {
  const { modifiers, argument: target = '' } = step;
  const path = tree.resolve(step.path, false);
  if (modifiers.includes('?') && !tree.status(tree.resolve(posix.resolve(posix.dirname(path), target), true))) return;
  const present = tree.status(path);
  if (present && !modifiers.includes('+')) return;
  if (present) tree.remove(path);
  tree.makeLink(path, target);
  adjust(tree, path, step, { isNew: true });
}

function createCopy(tree: TmpfilesTree, step: Step): void {
  const source = tree.resolve(step.argument ?? '', false);
  const path = tree.resolve(step.path, false);
  const kind = tree.status(source)?.kind;
  if (!kind) return;
  if (step.modifiers.includes('=')) removeWrongKinds(tree, step.path, kind);
  const present = tree.status(path);
  if (present && present.kind !== kind) return;
  const isFilled = present && (kind !== 'directory' || (tree.below(path).length > 0 && !step.modifiers.includes('+')));
  for (const from of isFilled ? [] : [source, ...(kind === 'directory' ? tree.below(source) : [])]) {
    const to = path + from.slice(source.length);
    if (tree.status(to)) continue;
    tree.copy(from, to);
    adjust(tree, to, { ...step, mode: undefined }, { isNew: true });
  }
  adjust(tree, path, step, { isNew: !present });
}

function changeMatch(tree: TmpfilesTree, path: string, step: Step): void {
  const { type, modifiers, argument = '' } = step;
  const isFolder = tree.status(path)?.kind === 'directory';
  if (type === 'w') {
    const file = tree.resolve(path, true);
    if (tree.status(file)?.kind !== 'file') return;
    tree.writeFile(file, argument, modifiers.includes('+') ? 'append' : 'overwrite');
    adjust(tree, file, step, { isNew: false });
  } else if (type !== 'e' || isFolder) {
    const paths = type === 'Z' && isFolder ? [path, ...tree.below(path)] : [path];
    for (const each of paths) adjust(tree, each, step, { isNew: false });
  }
}

/** A tree cannot hold one, so it gets only the folder in which a program can make it. */
function refuseSpecialFile(tree: TmpfilesTree, { type, path }: Step): void {
  const folder = tree.resolve(posix.dirname(path), true);
  if (!tree.status(folder)) tree.makeFolder(folder);
  throw invalid(`${path} is left out, as it is a ${type === 'p' ? 'named pipe' : 'device'}`);
}

/** The other types are for cleaning up, or for what a tree cannot hold: attributes and access lists. */
function applyStep(tree: TmpfilesTree, step: Step): void {
  const { type, path, modifiers } = step;
  // The content would be a credential, which only a running service has.
  if (modifiers.includes('^')) return;
  const create = (kind: FileStatus['kind'], make: typeof createFile): void => {
    if (modifiers.includes('=')) removeWrongKinds(tree, path, kind);
    make(tree, step);
  };
  if (type === 'f') create('file', createFile);
  else if (type === 'L') create('symlink', createLink);
  else if ('dDvqQ'.includes(type)) create('directory', createFolder);
  else if (type === 'C') createCopy(tree, step);
  else if ('pcb'.includes(type)) refuseSpecialFile(tree, step);
  else if ('wezZ'.includes(type)) {
    const matches = expandBraces(path).flatMap((pattern) => findMatches(tree, pattern));
    for (const match of matches) changeMatch(tree, match, step);
  }
}

/** Returns the lines that could not be followed, but for those whose type has a `-`. */
export function applyTmpfiles(tree: TmpfilesTree, lines: TmpfilesLine[], ids: Ids): Problem[] {
  const problems: Problem[] = [];
  const withNumbers = (line: TmpfilesLine): Step => ({
    ...line,
    uid: toNumber(line.user, (name) => uidOf(ids, name)),
    gid: toNumber(line.group, (name) => gidOf(ids, name)),
  });
  const steps = lines.flatMap((line) => noting(problems, line.place, () => withNumbers(line)) ?? []);
  for (const step of inOrder(steps))
    noting(step.modifiers.includes('-') ? [] : problems, step.place, () => applyStep(tree, step));
  return problems;
}
