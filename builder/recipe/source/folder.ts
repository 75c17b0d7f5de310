/** Reads an unpacked source from the host. It follows no link out of it, since a source is anyone's. */
import { lstatSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { ignoring, messageOf, RopkgError } from '../../../base/errors';
import { isInside, UNREACHABLE } from '../../../base/fs/files';

/** A lock file of 20,000 packages has 10 MB. */
const MAX_FILE = 64 * 2 ** 20;
const NOT_SOURCE = /^(\.git|\.hg|\.svn|node_modules)$/;

type Table = Record<string, unknown>;

export class SourceFolder {
  readonly path: string;
  #entries: { path: string; isLink: boolean }[] | undefined;

  constructor(path: string) {
    this.path = realpathSync(path);
  }

  has(file: string): boolean {
    return this.#find(file) !== undefined;
  }

  /** Empty if there is no such file, or if it is larger than `onlyUpTo`. */
  read(file: string, onlyUpTo?: number): string {
    const path = this.#find(file);
    if (path && onlyUpTo && statSync(path).size > onlyUpTo) return '';
    if (path && statSync(path).size > MAX_FILE) throw new RopkgError('too-large', `its ${file} has more than 64 MiB`);
    return path
      ? readFileSync(path, 'utf8')
          .replace(/^\ufeff/, '')
          .replaceAll('\r\n', '\n')
      : '';
  }

  /** In milliseconds since 1970. */
  timeOf(file: string): number {
    return lstatSync(join(this.path, file), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  }

  json(file: string): Table {
    return this.#parse(file, (text) => Object(JSON.parse(text || '{}')));
  }

  toml(file: string): Table {
    return this.#parse(file, parse);
  }

  /** The paths of all files, sorted. */
  files(): string[] {
    return this.#list().flatMap(({ path, isLink }) => (isLink ? [] : path));
  }

  links(): string[] {
    return this.#list().flatMap(({ path, isLink }) => (isLink ? path : []));
  }

  #list(): { path: string; isLink: boolean }[] {
    const below = (folder: string): { path: string; isLink: boolean }[] =>
      (ignoring(UNREACHABLE, () => readdirSync(join(this.path, folder), { withFileTypes: true })) ?? []).flatMap(
        (entry) => {
          const path = folder + entry.name;
          if (!entry.isDirectory()) return [{ path, isLink: entry.isSymbolicLink() }];
          return NOT_SOURCE.test(entry.name) ? [] : below(`${path}/`);
        },
      );
    this.#entries ??= below('').sort((a, b) => (a.path < b.path ? -1 : 1));
    return this.#entries;
  }

  #find(file: string): string | undefined {
    const real = ignoring(UNREACHABLE, () => realpathSync(join(this.path, file)));
    return real && isInside(real, this.path) && statSync(real).isFile() ? real : undefined;
  }

  #parse(file: string, parseText: (text: string) => Table): Table {
    try {
      return parseText(this.read(file));
    } catch (error) {
      if (!(error instanceof SyntaxError || error instanceof TomlError)) throw error;
      throw new RopkgError('invalid', `its ${file} cannot be read: ${messageOf(error).split('\n')[0]}`, {
        cause: error,
      });
    }
  }
}
