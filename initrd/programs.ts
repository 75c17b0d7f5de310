/** Finds a program's loader and libraries by reading ELF files. */
import { posix } from 'node:path';
import { type Elf, parseElf } from '../base/elf/read';
import { RopkgError } from '../base/errors';
import { tripletOf } from '../store/layout';
import { HOST_ARCH } from '../store/names';
import type { FileSource } from './source';

const FOLDERS = [
  `/usr/lib/${tripletOf(HOST_ARCH)}`,
  `/lib/${tripletOf(HOST_ARCH)}`,
  '/usr/lib64',
  '/lib64',
  '/usr/lib',
  '/lib',
];

export interface Found {
  path: string;
  bytes: Buffer;
}

export interface Linked {
  loader: Found | undefined;
  /** By the name that is asked for. */
  libraries: Map<string, Found>;
}

export async function findFirst(source: FileSource, paths: string[]): Promise<Found | undefined> {
  for (const path of paths) {
    const bytes = await source.read(path);
    if (bytes) return { path, bytes };
  }
  return undefined;
}

/** `opened` are libraries that only dlopen names; those that are missing are passed over. */
export async function findLinked(source: FileSource, programs: Found[], opened: string[]): Promise<Linked> {
  const linked: Linked = { loader: undefined, libraries: new Map() };
  const add = async (name: string, folders: string[]): Promise<boolean> => {
    const found =
      linked.libraries.get(name) ??
      (await findFirst(
        source,
        [...folders, ...FOLDERS].map((folder) => `${folder}/${name}`),
      ));
    if (found && !linked.libraries.has(name)) programs.push(found);
    return found !== undefined && linked.libraries.set(name, found) !== undefined;
  };
  for (const name of opened) await add(name, []);
  for (const { path, bytes } of programs) {
    const { needed = [], searchPath = [], interpreter }: Partial<Elf> = parseElf(bytes) ?? {};
    const folders = searchPath
      .filter((folder) => !folder.startsWith('/ro/'))
      .map((folder) => folder.replace('$ORIGIN', posix.dirname(path)));
    for (const name of needed)
      if (!(await add(name, folders)))
        throw new RopkgError('not-found', `${path} needs ${name}, which cannot be found`);
    const loader =
      interpreter && !linked.loader && (await source.read(interpreter.replace(/^\/ro\/[^/]+\/out/, '/usr')));
    if (loader) linked.loader = { path: interpreter, bytes: loader };
  }
  return linked;
}
