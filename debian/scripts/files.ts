/** The system as a package's scripts see it: its closure's files, with whatever they write going into its own tree. */

import { posix } from 'node:path';
import { fromBytes, sortedUnique } from '../../base/text/text';
import { Closure, type Found, type Member, systemTarget } from '../../hermetic/closure';
import type { PackageTree } from '../../hermetic/tree';
import { MERGED, toImagePath, toSystemPath } from '../../store/layout';
import type { UndoneStep } from '../../store/undone-steps';
import type { Permissions, Unpacked } from '../deb/unpack';
import { isSetupFile } from '../resolve/setup-tools';
import { type FileSystem, type PathKind, PROCESS_ID, UNKNOWN } from './shell/types';

/** Folders that every Debian system has. */
const BASE_FOLDERS = [
  ...[
    '/usr/bin',
    '/usr/sbin',
    '/usr/lib',
    '/usr/share/man',
    '/usr/share/doc',
    '/etc/default',
    '/opt',
    '/srv',
    '/proc',
    '/run',
    '/tmp',
  ],
  ...['bin', 'sbin', 'etc', 'games', 'include', 'lib', 'share/man', 'src'].map((name) => `/usr/local/${name}`),
  ...['lib', 'log', 'cache', 'spool', 'tmp', 'run', 'mail', 'backups'].map((name) => `/var/${name}`),
];
/** What a script leaves in these is of no use on another machine. */
const SCRATCH = /^root\/(tmp|var\/tmp|var\/backups|proc|sys|dev)(\/|$)/;
/**
 * Debian's scripts make empty folders here for the administrator. In an image they would cover the host's, so they are
 * declared instead.
 */
const LOCAL = /^out\/local(\/|$)/;

const childrenByFolder = new WeakMap<Member['entries'], Map<string, string[]>>();

function indexChildren(entries: Member['entries']): Map<string, string[]> {
  const children = new Map<string, string[]>();
  for (const path of entries.keys())
    children.get(posix.dirname(path))?.push(posix.basename(path)) ??
      children.set(posix.dirname(path), [posix.basename(path)]);
  return children;
}

export class ScriptFiles implements FileSystem {
  /** Dependencies that had a file which a script has changed. */
  readonly overridden = new Set<Member>();
  readonly #own: PackageTree;
  readonly #scratch: PackageTree;
  readonly #permissions: Map<string, Permissions>;
  readonly #scratchPermissions = new Map<string, Permissions>();
  readonly #others: Member[];
  readonly #closure: Closure;
  readonly #unhandled: (step: UndoneStep) => void;
  /** The places of files whose content is not known. */
  readonly #unknown = new Set<string>();
  /** The links that the script has made, as it wrote them. A tree has only where they lead. */
  readonly #linkTexts = new Map<string, string>();
  readonly #hardLinks = new Set<string>();

  constructor(
    { tree, permissions }: Pick<Unpacked, 'tree' | 'permissions'>,
    others: Member[],
    unhandled: (step: UndoneStep) => void,
    /** Paths that every Debian system has, and this script does not find. */
    missing: string[] = [],
  ) {
    this.#own = tree;
    this.#scratch = tree.scratchTree();
    this.#permissions = permissions;
    this.#others = others;
    this.#unhandled = unhandled;
    for (const folder of BASE_FOLDERS.filter((each) => !missing.includes(each)))
      this.#scratch.set(toImagePath(folder), { kind: 'directory' });
    this.#closure = new Closure([tree.asMember(''), ...others, this.#scratch.asMember('')]);
  }

  kind(path: string, follow: boolean): PathKind | undefined {
    if (path === '/') return 'directory';
    const kind = this.#closure.resolve(path, follow)?.shape.kind ?? (isSetupFile(path) ? 'file' : undefined);
    return kind && !follow && MERGED.includes(path.slice(1)) ? 'symlink' : kind;
  }

  isExecutable(path: string): boolean {
    return this.#closure.isProgram(path) || isSetupFile(path) || this.kind(path, true) === 'directory';
  }

  list(path: string): string[] {
    if (path === '/') return sortedUnique(['bin', 'etc', 'lib', 'sbin', 'usr', ...this.#childrenOf('root')]);
    const found = this.#closure.resolve(path, true);
    return found ? sortedUnique(this.#childrenOf(found.path)) : [];
  }

  read(path: string): string | undefined {
    if (path === '/dev/null') return '';
    const found = this.#closure.resolve(path, true);
    if (found ? this.#unknown.has(found.path) : isSetupFile(path)) return UNKNOWN;
    return found?.shape.kind === 'file' ? found.owner.read(found.path).toString('latin1') : undefined;
  }

  /** As an absolute path. */
  linkTarget(path: string): string | undefined {
    const found = this.#closure.resolve(path, false);
    return found?.shape.kind === 'symlink' ? systemTarget(found.path, found.shape.target) : undefined;
  }

  /** What `readlink` prints. Undefined for a link that came in a package, whose text is not kept. */
  linkText(path: string): string | undefined {
    return MERGED.includes(path.slice(1)) ? `usr${path}` : this.#linkTexts.get(this.place(path));
  }

  /** Where a path is in an image, once the links among its folders have been followed. */
  place(path: string, follow = false): string {
    const last = follow ? this.#closure.endOfLinks(path) : path;
    const found = this.#closure.resolve(last, false);
    if (found || posix.dirname(last) === '/') return found?.path ?? toImagePath(last);
    // Following the folders of a link's target could go round in a circle.
    const folder = posix.dirname(last);
    const above =
      last === path ? this.place(folder, true) : (this.#closure.resolve(folder, true)?.path ?? toImagePath(folder));
    return above === 'root' ? toImagePath(`/${posix.basename(last)}`) : `${above}/${posix.basename(last)}`;
  }

  realPath(path: string, follow = true): string {
    return path === '/' ? path : (toSystemPath(this.place(path, follow)) ?? path).replace(/(?<=.)\/$/, '');
  }

  /** Whether something new can be made there: its folder exists, and it does not. */
  isVacant(path: string): boolean {
    return !path.includes('\0') && !this.kind(path, false) && this.kind(posix.dirname(path), true) === 'directory';
  }

  create(path: string, umask: number): boolean {
    const kind = this.kind(path, true);
    if (kind || !this.isVacant(this.realPath(path))) return kind === 'file';
    this.write(path, '');
    this.setMode(path, 0o666 & ~umask);
    this.inheritGroup(this.realPath(path));
    return true;
  }

  write(path: string, content: string, executable: boolean = this.#closure.isProgram(path)): void {
    if (path === '/dev/null') return;
    const place = this.place(path, true);
    if (this.#hardLinks.has(place)) this.#unhandled({ kind: 'write-hard-links', path });
    // The kernel takes them from a file that is written.
    delete this.#permissionsAt(place).get(place)?.capabilities;
    if (!content.includes(UNKNOWN) && (SCRATCH.test(place) || !content.includes(PROCESS_ID))) {
      this.#unknown.delete(place);
      return this.#change(path, true, (tree) => tree.write(place, content, executable));
    }
    // Leaving the file out, or as it was, is better than a wrong one. The script still finds a file there.
    if (!SCRATCH.test(place)) this.#unhandled({ kind: 'write', path });
    if (this.read(path) === '') this.#forget(place);
    if (this.isVacant(this.realPath(path))) this.#scratch.write(place, '', executable);
    if (this.kind(path, true) === 'file') this.#unknown.add(place);
  }

  link(path: string, target: string): void {
    if (target.includes(UNKNOWN)) return this.#unhandled({ kind: 'link', path });
    const folder = this.realPath(posix.dirname(path));
    this.#change(path, false, (tree, place) => {
      this.#forget(place);
      tree.set(place, { kind: 'symlink', target: posix.resolve(folder, target) });
    });
  }

  /** A link whose text is just this, as `ln -s` makes it. */
  symlink(path: string, text: string): void {
    this.link(path, text);
    this.#linkTexts.set(this.place(path), text);
  }

  makeFolder(path: string): void {
    if (this.kind(path, true)) return;
    this.#change(path, false, (tree, place) =>
      (LOCAL.test(place) ? this.#scratch : tree).set(place, { kind: 'directory' }),
    );
  }

  /** The places of the folders that the script has made in /usr/local, and has put no file into. */
  emptyLocalFolders(): string[] {
    const taken = [...BASE_FOLDERS.map(toImagePath), ...this.#own.entries.keys()].filter((place) => LOCAL.test(place));
    const isTaken = (folder: string): boolean => taken.some((place) => `${place}/`.startsWith(`${folder}/`));
    return [...this.#scratch.entries]
      .filter(([place, { kind }]) => kind === 'directory' && LOCAL.test(place) && !isTaken(place))
      .map(([place]) => place);
  }

  /** With all that is beneath it. */
  remove(path: string): void {
    const place = this.place(path);
    if (this.kind(path, false) === 'directory')
      for (const { entries } of [this.#own, this.#scratch])
        for (const each of [...entries.keys()]) if (each.startsWith(`${place}/`)) this.#forget(each);
    this.#forget(place);
    const kind = this.kind(path, false);
    if (kind && (kind !== 'directory' || this.list(path).length > 0)) this.#unhandled({ kind: 'remove-foreign', path });
  }

  permissionsOf(path: string): Permissions | undefined {
    const found = this.#closure.resolve(path, true);
    const mode = found?.shape.kind === 'file' && !found.shape.executable ? 0o644 : 0o755;
    return found && (this.#permissionsAt(found.path).get(found.path) ?? { mode, user: 'root', group: 'root' });
  }

  setPermissions(path: string, change: (old: Permissions) => Partial<Permissions>): void {
    const found = this.#closure.resolve(path, true);
    const old = this.permissionsOf(path);
    if (!found || !old) return;
    if (this.#hardLinks.has(found.path)) this.#unhandled({ kind: 'change-hard-links', path });
    const permissions = { ...old, ...change(old) };
    if (JSON.stringify(permissions).includes(UNKNOWN)) return this.#unhandled({ kind: 'set-owner', path });
    this.#permissionsAt(found.path).set(found.path, permissions);
    const executable = (permissions.mode & 0o111) !== 0;
    const tree = [this.#own, this.#scratch].find(({ entries }) => entries.has(found.path));
    const entry = tree?.entries.get(found.path);
    if (entry?.kind === 'file') tree?.set(found.path, { ...entry, executable });
    else if (found.shape.kind === 'file' && found.shape.executable !== executable)
      this.write(path, this.read(path) ?? UNKNOWN, executable);
  }

  /** Records nothing if the mode is that already. */
  setMode(path: string, mode: number): void {
    if (this.permissionsOf(path)?.mode !== mode) this.setPermissions(path, () => ({ mode }));
  }

  /** Records nothing if they are those already. */
  copyPermissions(path: string, { mode, user, group }: Permissions): void {
    const old = this.permissionsOf(path);
    if (old?.mode !== mode || old.user !== user || old.group !== group)
      this.setPermissions(path, () => ({ mode, user, group }));
  }

  /** What is new in a folder with the set-group-ID bit takes its group, and a new folder takes the bit too. */
  inheritGroup(path: string): void {
    const above = this.permissionsOf(posix.dirname(path));
    const bit = this.kind(path, false) === 'directory' ? 0o2000 : 0;
    if (above && above.mode & 0o2000)
      this.setPermissions(path, ({ mode }) => ({ group: above.group, mode: mode | bit }));
  }

  /** Whether it is the package's or the script's, and not a dependency's. */
  isOwn(path: string): boolean {
    const place = this.place(path);
    return !this.#others.some(({ entries }) => entries.has(place));
  }

  /** Says that two files are hard links. They are kept as copies, so a later change to either gets a note. */
  shareContent(...paths: string[]): void {
    for (const path of paths) this.#hardLinks.add(this.place(path));
  }

  /** Whether it is, or holds, one of those. */
  isShared(path: string): boolean {
    const place = this.place(path);
    return [...this.#hardLinks].some((each) => `${each}/`.startsWith(`${place}/`));
  }

  #permissionsAt(place: string): Map<string, Permissions> {
    return SCRATCH.test(place) ? this.#scratchPermissions : this.#permissions;
  }

  #forget(place: string): void {
    const records = [this.#own.entries, this.#scratch.entries, this.#unknown, this.#linkTexts, this.#hardLinks];
    for (const record of [...records, this.#permissionsAt(place)]) record.delete(place);
  }

  #childrenOf(place: string): string[] {
    for (const { entries } of this.#others)
      if (!childrenByFolder.has(entries)) childrenByFolder.set(entries, indexChildren(entries));
    const changing = [this.#own, this.#scratch].flatMap(({ entries }) =>
      [...entries.keys()].filter((path) => path.lastIndexOf('/') === place.length && path.startsWith(place)),
    );
    return [
      ...changing.map((path) => posix.basename(path)),
      ...this.#others.flatMap(({ entries }) => childrenByFolder.get(entries)?.get(place) ?? []),
    ];
  }

  #change(path: string, follow: boolean, make: (tree: PackageTree, place: string) => void): void {
    const place = this.place(path, follow);
    const old: Found | undefined = this.#closure.at(place);
    let above = posix.dirname(place);
    while (above !== '.' && !this.#closure.at(above)) above = posix.dirname(above);
    const isBlocked =
      old?.shape.kind === 'directory' || (above !== '.' && this.#closure.at(above)?.shape.kind !== 'directory');
    if (isBlocked || /[\n\r\0\uffff]|[^/]{256}/.test(place))
      return this.#unhandled({
        kind: 'write',
        path: fromBytes(toSystemPath(place) ?? place).replaceAll('\ufffd', '?'),
      });
    if (old && this.#others.includes(old.owner)) this.overridden.add(old.owner);
    make(SCRATCH.test(place) ? this.#scratch : this.#own, place);
  }
}
