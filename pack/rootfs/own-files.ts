/** The project's own files, which [[files]] lists. */
import { existsSync, statSync } from 'node:fs';
import { basename, dirname, posix, resolve } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { type Ids, ownerIn } from '../../base/ids';
import { fromBytes, toBytes } from '../../base/text/text';
import type { OwnEntry } from '../../store/own-files';
import type { Config } from '../../system/config/config';
import { Exclusions } from './exclusions';
import type { FileTree, Item } from './file-tree';
import { readItems } from './host-items';

export interface OwnItem {
  /** In the image. */
  path: string;
  item: Item;
  /** Its place in the list, for errors. */
  index: number;
}

/** Gives an error of `step` the place of a key in the file. */
export function atKey<Result>({ file }: Config, key: (string | number)[], step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    throw error instanceof RopkgError ? error.reworded(file.error(key, error.message).message) : error;
  }
}

export interface Reading {
  report: Report;
  /** Those of the [image] table. */
  exclusions?: Exclusions | undefined;
  /** Whether this file of the host is the one that is being written, or what is left of an earlier try. */
  isOutput?(path: string): boolean;
}

export function warnOfUnused(config: Config, key: (string | number)[], unused: string[], report: Report): void {
  for (const pattern of unused)
    report({ type: 'warning', message: config.file.error(key, `${pattern} matches nothing to leave out`).message });
}

function readTable(config: Config, index: number, { report, exclusions, isOutput }: Reading): OwnItem[] {
  const { source, destination, mode, exclude } = config.files[index] as Config['files'][number];
  const top = resolve(dirname(config.file.path), source);
  if (!existsSync(top)) throw config.file.error(['files', index, 'source'], `there is no file or folder ${top}`);
  const isIntoFolder = destination.endsWith('/') && statSync(top).isFile();
  const place = posix.resolve(toBytes(isIntoFolder ? destination + basename(top) : destination)).replace(/^\/$/, '');
  const own = atKey(config, ['files', index, 'exclude'], () => new Exclusions(exclude));
  const isSkipped = (below: string): boolean => {
    if (own.has(place + below) || exclusions?.has(place + below)) return true;
    const isGits = below.endsWith('/.git');
    if (!isGits && !isOutput?.(top + fromBytes(below))) return false;
    const why = isGits ? 'name it in `exclude` to say that this is meant' : 'it is the output';
    report({ type: 'note', message: `note: left out ${top}${fromBytes(below)}; ${why}` });
    return true;
  };
  const items = atKey(config, ['files', index, 'source'], () => readItems(toBytes(top), isSkipped));
  warnOfUnused(
    config,
    ['files', index, 'exclude'],
    exclude.filter((each) => !own.used.has(each)),
    report,
  );
  return items.map(([below, item]) => {
    // As git does, it keeps of a mode only whether the file is executable. So the user's umask leaves no trace.
    const plain = item.kind === 'directory' || item.mode & 0o100 ? 0o755 : 0o644;
    if (item.kind !== 'symlink') item.mode = mode && item.kind === 'file' ? Number.parseInt(mode, 8) : plain;
    return { path: place + below || '/', item, index };
  });
}

export function readOwnFiles(config: Config, reading: Reading): OwnItem[] {
  return config.files.flatMap((_, index) => readTable(config, index, reading));
}

/** As a booted system lists them. */
export function toEntries(own: OwnItem[], { files }: Config): OwnEntry[] {
  return own
    .filter(({ path }) => path !== '/')
    .map(({ path, index, item: { kind, mode, target, content } }) => ({
      path,
      kind,
      mode,
      owner: files[index]?.owner ?? 'root',
      content: content?.identity ?? target ?? '',
      size: content?.size ?? 0,
    }));
}

/** Returns their real paths. A folder that is there already keeps its mode, and unless another is given, its owner. */
export function putOwnFiles(tree: FileTree, own: OwnItem[], config: Config, ids: Ids): string[] {
  const owners = config.files.map(({ owner }, index) =>
    atKey(config, ['files', index, 'owner'], () => ownerIn(ids, owner)),
  );
  return own.flatMap(({ path, item, index }) => {
    const old = item.kind === 'directory' ? tree.find(path) : undefined;
    const isKept = old?.kind === 'directory';
    const placed = {
      ...item,
      ...(isKept && old),
      ...((!isKept || config.files[index]?.owner !== 'root') && owners[index]),
    };
    return atKey(config, ['files', index, 'destination'], () => tree.put(path, placed)) || [];
  });
}
