/** The system as a package's scripts see it: its closure's files, with whatever they write going into its own tree. */
import { posix } from 'node:path';
import { fromBytes, sortedUnique } from '../../../base/text';
import { toImagePath, toSystemPath } from '../../../store/layout';
import { Closure, type Found, type Member, systemTarget } from '../../hermetic/closure';
import { PackageTree } from '../../hermetic/tree';
import { type FileSystem, type PathKind, UNKNOWN } from '../shell/types';
import type { Permissions, Unpacked } from '../unpack';

/** Folders that every Debian system has. */
const BASE_FOLDERS = [
  ...[
    '/usr/bin',
    '/usr/sbin',
    '/usr/lib',
    '/usr/share/man',
    '/usr/share/doc',
    '/usr/local',
    '/etc/default',
    '/opt',
    '/srv',
    '/proc',
    '/run',
    '/tmp',
  ],
  ...['lib', 'log', 'cache', 'spool', 'tmp', 'run', 'mail', 'backups'].map((name) => `/var/${name}`),
];
/** What a script leaves in these is of no use on another machine. */
const SCRATCH = /^root\/(tmp|var\/tmp|var\/backups|proc|sys|dev)(\/|$)|^out\/local(\/|$)/;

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
  readonly #others: Member[];
  readonly #closure: Closure;
  readonly #unhandled: (what: string) => void;

  constructor(
    { tree, permissions }: Pick<Unpacked, 'tree' | 'permissions'>,
    others: Member[],
    unhandled: (what: string) => void,
  ) {
    this.#own = tree;
    this.#scratch = new PackageTree(tree.newSource());
    this.#permissions = permissions;
    this.#others = others;
    this.#unhandled = unhandled;
    for (const folder of BASE_FOLDERS) this.#scratch.set(toImagePath(folder), { kind: 'directory' });
    this.#closure = new Closure([tree.asMember(''), ...others, this.#scratch.asMember('')]);
  }

  kind(path: string, follow: boolean): PathKind | undefined {
    return path === '/' ? 'directory' : this.#closure.resolve(path, follow)?.shape.kind;
  }

  isExecutable(path: string): boolean {
    return this.#closure.isProgram(path) || this.kind(path, true) === 'directory';
  }

  list(path: string): string[] {
    if (path === '/') return sortedUnique(['bin', 'etc', 'lib', 'sbin', 'usr', ...this.#childrenOf('root')]);
    const found = this.#closure.resolve(path, true);
    return found ? sortedUnique(this.#childrenOf(found.path)) : [];
  }

  read(path: string): string | undefined {
    const found = this.#closure.resolve(path, true);
    return found?.shape.kind === 'file' ? found.owner.read(found.path).toString('latin1') : undefined;
  }

  /** As an absolute path. */
  linkTarget(path: string): string | undefined {
    const found = this.#closure.resolve(path, false);
    return found?.shape.kind === 'symlink' ? systemTarget(found.path, found.shape.target) : undefined;
  }

  /** Where a path is in an image, once the links among its folders have been followed. */
  place(path: string, follow = false): string {
    const found = this.#closure.resolve(path, follow);
    if (found || posix.dirname(path) === '/') return found?.path ?? toImagePath(path);
    return `${this.place(posix.dirname(path), true)}/${posix.basename(path)}`;
  }

  write(path: string, content: string, executable: boolean = this.#closure.isProgram(path)): void {
    // Leaving the file out is better than a wrong one.
    if (content.includes(UNKNOWN) && !SCRATCH.test(this.place(path))) return this.#unhandled(`writing ${path}`);
    this.#change(path, true, (tree, place) => tree.write(place, content, executable));
    if (content.includes(UNKNOWN)) this.remove(path);
  }

  link(path: string, target: string): void {
    if (target.includes(UNKNOWN)) return this.#unhandled(`linking ${path}`);
    this.#change(path, false, (tree, place) =>
      tree.set(place, { kind: 'symlink', target: posix.resolve(posix.dirname(path), target) }),
    );
  }

  makeFolder(path: string): void {
    if (!this.kind(path, true)) this.#change(path, false, (tree, place) => tree.set(place, { kind: 'directory' }));
  }

  /** With all that is beneath it. */
  remove(path: string): void {
    const place = this.place(path);
    for (const { entries } of [this.#own, this.#scratch])
      for (const each of [...entries.keys()]) if (each === place || each.startsWith(`${place}/`)) entries.delete(each);
    const kind = this.kind(path, false);
    if (kind && kind !== 'directory') this.#unhandled(`removing another package's ${path}`);
  }

  permissionsOf(path: string): Permissions | undefined {
    const found = this.#closure.resolve(path, true);
    const mode = found?.shape.kind === 'file' && !found.shape.executable ? 0o644 : 0o755;
    return found && (this.#permissions.get(found.path) ?? { mode, user: 'root', group: 'root' });
  }

  setPermissions(path: string, change: (old: Permissions) => Partial<Permissions>): void {
    const [found, old] = [this.#closure.resolve(path, true), this.permissionsOf(path)];
    if (!found || !old || SCRATCH.test(found.path)) return;
    const permissions = { ...old, ...change(old) };
    if (JSON.stringify(permissions).includes(UNKNOWN)) return this.#unhandled(`setting the owner of ${path}`);
    this.#permissions.set(found.path, permissions);
    const entry = this.#own.entries.get(found.path);
    if (entry?.kind === 'file') this.#own.set(found.path, { ...entry, executable: (permissions.mode & 0o111) !== 0 });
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
      return this.#unhandled(`writing ${fromBytes(toSystemPath(place) ?? place).replaceAll('\ufffd', '?')}`);
    if (old && this.#others.includes(old.owner)) this.overridden.add(old.owner);
    make(SCRATCH.test(place) ? this.#scratch : this.#own, place);
  }
}
