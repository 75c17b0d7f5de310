/** Finds the file and the drop-ins of a unit, as systemd.unit(5) says. */
import { posix } from 'node:path';
import { type ConfigFiles, MASK, readConfFiles } from '../config-files';
import { isTemplate, parseUnitName, type Scope, templateOf, unitFolders, withInstance } from './names';
import { type Assignment, parseUnit } from './syntax';

export interface UnitFile {
  state: 'found';
  /** The unit's own name, if it was asked for by an alias. */
  name: string;
  /** For an instance, that of its template unless it has a file of its own. */
  path: string;
  text: string;
  /** Whether the file lies outside systemd's folders, which have only a symlink to it. */
  isLinked: boolean;
}

export type Lookup = UnitFile | { state: 'masked' | 'missing' };

/** systemd's own limit. */
const MAX_ALIASES = 64;

function findPath(files: ConfigFiles, folders: string[], name: string): string | undefined {
  return [name, templateOf(name)]
    .flatMap((each) => folders.map((folder) => `${folder}/${each}`))
    .find((path) => files.linkTarget(path) !== undefined || files.read(path) !== undefined);
}

export function findUnit(files: ConfigFiles, scope: Scope, wanted: string): Lookup {
  const folders = unitFolders(scope);
  let name = wanted;
  let path = parseUnitName(name) && findPath(files, folders, name);
  for (let aliases = 0; path && aliases <= MAX_ALIASES; aliases++) {
    // Packages still name /lib, which leads to /usr/lib.
    const target: string | undefined = files.linkTarget(path)?.replace(/^\/lib\//, '/usr/lib/');
    if (target === MASK) return { state: 'masked' };
    if (target === undefined || !folders.includes(posix.dirname(target))) {
      const text = files.read(path);
      if (!text) return { state: text === undefined ? 'missing' : 'masked' };
      return { state: 'found', name, path: target ?? path, text, isLinked: target !== undefined };
    }
    const file = posix.basename(target);
    const own = isTemplate(file) ? withInstance(file, parseUnitName(name)?.instance ?? '') : file;
    // An alias goes by name, so a file in /etc also takes the place of the one that an alias in /usr points to.
    path = own === name ? target : findPath(files, folders, own);
    name = own;
  }
  return { state: 'missing' };
}

function withDropIns(files: ConfigFiles, { text }: UnitFile, folders: string[]): Assignment[] {
  const dropIns = readConfFiles(files, folders).map((dropIn) => dropIn.text);
  return [text, ...dropIns].flatMap(parseUnit);
}

/** What `systemctl enable` reads. It takes only the drop-ins of the unit itself and of its template. */
export function readInstallSection(files: ConfigFiles, scope: Scope, unit: UnitFile): Assignment[] {
  const folders = [unit.name, templateOf(unit.name)].flatMap((name) =>
    unitFolders(scope).map((folder) => `${folder}/${name}.d`),
  );
  return withDropIns(files, unit, folders).filter(({ section }) => section === 'Install');
}

/** What the manager reads. For `a-b.service` that includes the drop-ins of `a-.service` and of `service`. */
export function readUnit(files: ConfigFiles, scope: Scope, unit: UnitFile): Assignment[] {
  const { prefix = '', type = '' } = parseUnitName(unit.name) ?? {};
  const families = Array.from(prefix.matchAll(/(?<=.)-/g), ({ index }) => `${prefix.slice(0, index)}-.${type}`);
  const names = [unit.name, templateOf(unit.name), ...families.reverse()];
  const folders = [
    ...unitFolders(scope).flatMap((folder) => names.map((name) => `${folder}/${name}.d`)),
    ...unitFolders(scope).map((folder) => `${folder}/${type}.d`),
  ];
  return withDropIns(files, unit, folders);
}
