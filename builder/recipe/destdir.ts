/** Reads what a build has installed into trees, and adds what the recipe declares. */

import { chmodSync, copyFileSync, lstatSync, readdirSync, readlinkSync, type Stats } from 'node:fs';
import { basename, posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { compilePathGlob } from '../../base/text/glob';
import { compareText, fromBytes, toBytes } from '../../base/text/text';
import type { PackageTree } from '../../hermetic/tree';
import { toImagePath, toSystemPath } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import { formatSysusersLine, type SysusersLine, sysusersPathOf } from '../../systemd/sysusers/lines';
import { formatTmpfilesLine, tmpfilesPathOf } from '../../systemd/tmpfiles/lines';
import { formatPresetLine, presetPathOf } from '../../systemd/units/presets';
import type { Blobs } from './blobs';
import type { Plan } from './plan';
import type { Recipe } from './recipe';

/** Indexes that every package would have its own of, and libtool's notes of paths that were true only in the build. */
const UNWANTED = /^out\/share\/info\/dir$|^out\/lib\/.*\.la$|\/perllocal\.pod$/;

/** Everything below a folder that a build has written, by relative path as a byte string. Links are not followed. */
export function* walkFolder(top: string, below = ''): Generator<{ path: string; onDisk: Buffer; stats: Stats }> {
  const onDisk = (path: string): Buffer => Buffer.from(`${toBytes(top)}/${path}`, 'latin1');
  for (const name of readdirSync(onDisk(below), 'latin1').sort()) {
    const path = below + name;
    const stats = lstatSync(onDisk(below + name));
    if (!stats.isSymbolicLink() && (stats.mode & 0o600) !== 0o600)
      chmodSync(onDisk(path), stats.mode | (stats.isDirectory() ? 0o700 : 0o600));
    yield { path, onDisk: onDisk(path), stats };
    if (stats.isDirectory()) yield* walkFolder(top, `${path}/`);
  }
}

export function copyInto(tree: PackageTree, path: string, from: Buffer | string, executable: boolean): void {
  const source = tree.newSource();
  copyFileSync(from, source);
  tree.set(path, { kind: 'file', source, executable });
}

/** The prefix and /usr both become out/. Returns the modes of the files that have a set-ID bit. */
export function readDestdir(tree: PackageTree, destination: string, prefix: string): Map<string, number> {
  const modes = new Map<string, number>();
  const asSystem = (path: string): string =>
    `${path}/`.startsWith(`${prefix}/`) ? `/usr${path.slice(prefix.length)}` : path;
  for (const { path: relative, onDisk, stats } of walkFolder(destination)) {
    const system = asSystem(`/${relative}`);
    const path = toImagePath(system);
    if (prefix.startsWith(`${system}/`) || UNWANTED.test(path)) continue;
    if (system.startsWith('/ro/'))
      throw new RopkgError('invalid', `it installs into another package, at ${fromBytes(system)}`, {
        hint: 'install below $PREFIX, and declare a plugin folder.',
      });
    if (stats.isFile() && stats.mode & 0o6000) modes.set(path, stats.mode & 0o7777);
    if (stats.isDirectory()) tree.set(path, { kind: 'directory' });
    else if (stats.isFile()) copyInto(tree, path, onDisk, (stats.mode & 0o111) !== 0);
    else if (stats.isSymbolicLink())
      tree.set(path, {
        kind: 'symlink',
        target: asSystem(
          posix.resolve(posix.dirname(system), readlinkSync(onDisk, 'latin1').replace(/^\/dest\//, '/')),
        ),
      });
  }
  return modes;
}

/** A recipe's paths are relative to the prefix, except that etc/ is the package's default configuration. */
export function recipePath(path: string): string {
  return toBytes(/^etc(\/|$)/.test(path) ? path : `out/${path}`);
}

export function addDeclared(tree: PackageTree, { recipe, files }: Plan, blobs: Blobs): void {
  const add = (path: string, beside: string): void =>
    copyInto(tree, recipePath(path), blobs.path(files[beside]?.sha256 as string), files[beside]?.executable ?? false);
  for (const [path, beside] of Object.entries(recipe.files)) add(path, beside);
  for (const unit of recipe.units) add(`lib/systemd/system/${basename(unit)}`, unit);
  for (const [path, target] of Object.entries(recipe.symlinks)) {
    tree.set(recipePath(path), {
      kind: 'symlink',
      target: posix.resolve(posix.dirname(toSystemPath(recipePath(path)) as string), toBytes(target)),
    });
  }
  const accounts = recipe.users.flatMap(({ name, home, groups }): SysusersLine[] => [
    { type: 'u', name, home },
    ...groups.map((group): SysusersLine => ({ type: 'm', user: name, group })),
  ]);
  const declarations = {
    [presetPathOf(recipe.name)]: recipe.units.map((unit) => formatPresetLine(basename(unit))),
    [sysusersPathOf(recipe.name)]: accounts.map(formatSysusersLine),
    [tmpfilesPathOf(recipe.name)]: recipe.users.flatMap(({ name, home }) =>
      home ? formatTmpfilesLine({ type: 'd', path: home, mode: 0o750, user: name, group: name }) : [],
    ),
  };
  for (const [path, lines] of Object.entries(declarations))
    if (lines.length > 0) tree.write(toImagePath(path), toBytes(`${lines.join('\n')}\n`));
}

/** An image has no set-ID bits, owners or capabilities, so the manifest records them. A build can set only the first. */
export function findPrivileged(tree: PackageTree, modes: Map<string, number>, recipe: Recipe): Manifest['privileged'] {
  const found = new Map<string, Manifest['privileged'][number]>();
  for (const [path, mode] of modes) found.set(path, { path: fromBytes(path), mode, user: 'root', group: 'root' });
  for (const { path: declared, mode, ...rights } of recipe.privileged) {
    const path = recipePath(declared);
    if (tree.entries.get(path)?.kind !== 'file')
      throw new RopkgError('invalid', `its privileged file ${declared} was not installed, or is a link`);
    found.set(path, {
      path: fromBytes(path),
      mode: mode ? Number.parseInt(mode, 8) : (modes.get(path) ?? 0o755),
      ...rights,
    });
  }
  return [...found.values()].sort((a, b) => compareText(a.path, b.path));
}

/** Moves what matches a split's paths, with all that is beneath it, out of the main tree. */
export function moveSplit(main: PackageTree, tree: PackageTree, { name, paths }: Recipe['split'][number]): void {
  for (const path of paths) {
    const pattern = recipePath(path);
    const matches = compilePathGlob(pattern);
    if (!matches)
      throw new RopkgError('invalid', `the path ${path} of the split ${name} is not a valid pattern`, {
        hint: 'a backslash before `[` or another backslash makes it stand for itself.',
      });
    const depth = pattern.split('/').length;
    const matching = [...main.entries].filter(([each]) => matches(each.split('/', depth).join('/')));
    if (matching.length === 0)
      throw new RopkgError('invalid', `the path ${path} of the split ${name} matches nothing that was installed`);
    for (const [each, entry] of matching) {
      tree.set(each, entry);
      main.entries.delete(each);
    }
  }
}
