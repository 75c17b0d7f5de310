/** Fetches those of a deploy's [[files]] that the machine has neither in place nor in its store. */
import { lstatSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { ignoring, RopkgError } from '../../base/errors';
import { removeFile, syncFileSystem, temporaryBeside } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { fromBytes, toBytes } from '../../base/text/text';
import type { Generation } from '../../store/generations';
import { type Listing, makeListing, type OwnDifference, type OwnEntry, OwnFileStore } from '../../store/own-files';
import type { Root } from '../../store/root';
import { readConfigured } from '../live/configure';
import { examinePlace, hasContentOf, isStored, keepInStore } from '../own-files/present';
import { atPath } from '../safe-paths';
import type { Source } from './source';

/** Requests that are under way at once, so that small files do not cost a round trip each. */
const AT_ONCE = 64;

export interface FilePlan {
  /** What the generation is to have as its `files`. */
  listing: string | undefined;
  /** Those that the machine lacked. */
  documents: Listing['documents'];
  changes: OwnDifference[];
}

/** A file in the way of a folder that the listing does not name could be anything, so it is not moved aside. */
function checkWayTo(root: Root, path: string, changing: Set<string>): void {
  if (ignoring(['ENOTDIR'], () => lstatSync(join(root.path, fromBytes(path)), { throwIfNoEntry: false }) ?? true))
    return;
  for (let above = dirname(path); above !== '/'; above = dirname(above)) if (changing.has(above)) return;
  throw new RopkgError('conflict', `${fromBytes(path)} would lie below a file`);
}

/** It writes nothing. */
export async function planFiles(root: Root, current: Generation, digest: string, source: Source): Promise<FilePlan> {
  const documents: Listing['documents'] = new Map();
  const store = new OwnFileStore(root, documents);
  const obtain = async (name: string): Promise<void> => {
    if (store.findDocument(name)) return;
    const bytes = await source.read({ kind: 'file', name });
    if (sha256(bytes) !== name) throw new RopkgError('damaged', 'the list of files was damaged on its way');
    documents.set(name, bytes);
  };
  await obtain(digest);
  await mapParallel([...new Set(store.partsOf(digest))], AT_ONCE, obtain);
  const changes = store.difference(current.files, digest);
  const changing = new Set(changes.map(({ path }) => path));
  for (const { path, to } of changes) if (to) checkWayTo(root, path, changing);
  return { listing: changes.length > 0 ? digest : current.files, documents, changes };
}

/**
 * An earlier release has not listed the files that it packed, and no list has what was put there by hand. Those that the
 * first deploy replaces count as packed from now on, so that a rollback brings them back.
 */
function adoptUnlisted(root: Root, store: OwnFileStore, changes: OwnDifference[]): void {
  const defaults = readConfigured(root).etc;
  const adopted = changes.flatMap(({ path, from }): OwnEntry | [] => {
    const present = from ? undefined : examinePlace(join(root.path, fromBytes(path)));
    if (!present || present.kind === 'special' || present.kind === 'directory') return [];
    // A package's own default comes back by itself.
    const recorded = path.startsWith('/etc/') ? defaults[fromBytes(path.slice('/etc/'.length))] : undefined;
    if (recorded === present.content || recorded === `-> ${present.content}`) return [];
    return { ...present, path, kind: present.kind };
  });
  if (adopted.length === 0) return;
  const packed = makeListing([...store.entriesOf(undefined), ...adopted]);
  store.save(packed.documents);
  syncFileSystem(store.folder);
  store.setPacked(packed.digest, true);
}

/** The entries whose contents must be sent. A file that is in place already is copied into the store from there. */
export function findLacking(root: Root, { changes }: FilePlan): OwnEntry[] {
  const store = new OwnFileStore(root);
  const files = new Map(changes.flatMap(({ to }) => (to?.kind === 'file' ? [[to.content, to]] : [])));
  const adopt = (entry: OwnEntry): boolean => {
    const path = join(toBytes(root.path), entry.path);
    if (!hasContentOf(examinePlace(fromBytes(path)), entry)) return false;
    atPath(path, (place) => keepInStore(store, place, entry));
    return isStored(store, entry.content);
  };
  return [...files.values()].filter((entry) => !isStored(store, entry.content) && !adopt(entry));
}

async function fetchContent(store: OwnFileStore, { path, content, size }: OwnEntry, source: Source): Promise<void> {
  const temporary = temporaryBeside(store.pathOf(content));
  try {
    await source.save({ kind: 'file', name: content }, temporary, { size, sha256: content });
    renameSync(temporary, store.pathOf(content));
  } catch (error) {
    removeFile(temporary);
    const isOther = error instanceof RopkgError && (error.code === 'damaged' || error.code === 'too-large');
    throw isOther ? new RopkgError('conflict', `the source of ${fromBytes(path)} changed while it was sent`) : error;
  }
}

export async function storeFiles(
  root: Root,
  current: Generation,
  plan: FilePlan,
  lacking: OwnEntry[],
  source: Source,
): Promise<void> {
  if (plan.changes.length + plan.documents.size === 0) return;
  const store = new OwnFileStore(root);
  store.save(plan.documents);
  await mapParallel(lacking, AT_ONCE, (entry) => fetchContent(store, entry, source));
  if (current.files === undefined) adoptUnlisted(root, store, plan.changes);
  syncFileSystem(store.folder);
}
