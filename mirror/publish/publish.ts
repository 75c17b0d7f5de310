/** Writes a store as a signed repository. */
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Report } from '../../base/events';
import { parseJson } from '../../base/formats';
import { readIfPresent, writeAtomically } from '../../base/fs/files';
import { compareText, plural } from '../../base/text/text';
import * as z from '../../base/zod';
import { currentGeneration } from '../../store/generations';
import { exclusively } from '../../store/locking';
import { digestConflict, findManifest, listStore } from '../../store/packages';
import type { Root } from '../../store/root';
import { compactKind } from '../format/compact';
import { type Entry, type Index, metaPath } from '../format/schema';
import { type AmendOptions, amend, DEFAULT_LIFETIME } from './amend';
import { writeCompactForms } from './compact';
import { Draft } from './draft';
import type { RepositoryFolder } from './folder';
import { findOwnKey, ownKey, ownKeyLines } from './keys';
import { type Listing, listingOf, PackageWriter, storeSource } from './packages';
import { retireFiles } from './retire';
import { checkSigner, warnOfOtherKey } from './signer';

export { DEFAULT_LIFETIME };

export interface PublishOptions {
  report: Report;
  /** Milliseconds until the index expires. */
  lifetime?: number | undefined;
  /** Delete at once what the new index does not name. */
  prune?: boolean | undefined;
  /** Full names, with their closures, to publish in place of the whole store. */
  only?: string[] | undefined;
  /** Whether images get compact forms. By default they do if the folder's have them. */
  compact?: boolean | undefined;
  /** For `export`, which serves the images from the store, and makes their compact forms later. */
  metadataOnly?: boolean | undefined;
  /** Another repository's packages, already in the folder, to keep. By default, those that the folder has. */
  inherit?: Entry[] | undefined;
  /** Further keys for the index. One that is undefined is taken out. */
  fields?: AmendOptions['fields'];
  /** The caller's last publication to this folder. If the folder still has it, its lists are not read again. */
  last?: Pick<Publication, 'index' | 'entries'> | undefined;
}

export interface Publication {
  index: Index;
  entries: Entry[];
  /** Packages that the folder's index did not name before. */
  added: number;
  /** Those that it named, and no longer does. */
  removed: Entry[];
  key: string;
}

export function byFullName(entries: Entry[]): Map<string, Entry> {
  const map = new Map<string, Entry>();
  for (const entry of entries) map.set(entry.fullName, entry);
  return map;
}

/**
 * The store's packages whose closures are whole. An import that was cut short can leave others. One that is among the
 * `known` is given as it is there, which spares the memory for a second copy.
 */
export function publishable(root: Root, report: Report, only?: string[], known?: Map<string, Entry>): Listing[] {
  const names = new Set(only?.filter((fullName) => existsSync(root.manifest(fullName))) ?? listStore(root));
  const whole: Listing[] = [];
  for (const fullName of names) {
    const manifest = findManifest(root, fullName);
    const entry = known?.get(fullName);
    if (!manifest?.closure.every((each) => names.has(each))) continue;
    if (entry && entry.sha256 !== manifest.sha256) throw digestConflict(fullName, entry.sha256, manifest.sha256);
    whole.push(entry ?? listingOf(manifest));
  }
  const left = names.size - whole.length;
  if (left > 0)
    report({ type: 'warning', message: `left out ${plural(left, 'package')} whose closure is not in the store` });
  return whole;
}

const publishedFile = (root: Root): string => join(root.state, 'published.json');

function readPublished(root: Root): { serial: number; content: string } {
  const schema = z.object({ format: z.literal(1), serial: z.int(), content: z.string() });
  const text = readIfPresent(publishedFile(root));
  return text ? parseJson(publishedFile(root), schema, text) : { serial: 0, content: '' };
}

function writePublished(root: Root, serial: number, content: string): void {
  writeAtomically(publishedFile(root), `${JSON.stringify({ format: 1, serial, content })}\n`, { durable: true });
}

/**
 * The same content keeps its serial, so that mirrors written one after another are not rollbacks of one another. `floor`
 * is the folder's serial, which must be passed if the content `isNew` there.
 */
function nextSerial(root: Root, content: string, floor: number, isNew: boolean): number {
  return exclusively(root, () => {
    const last = readPublished(root);
    if (last.content === content && last.serial >= floor + Number(isNew)) return last.serial;
    const serial = Math.max(last.serial, floor) + 1;
    writePublished(root, serial, content);
    return serial;
  });
}

/** For a caller who amends a folder. If that is lost, the next `publish` goes on from this serial. */
export function recordSerial(root: Root, serial: number): void {
  exclusively(root, () => {
    if (readPublished(root).serial < serial) writePublished(root, serial, '');
  });
}

/** Of the key and of each package's name, digest and mark. */
function contentDigest(key: string, entries: Entry[]): string {
  const hash = createHash('sha256').update(`[${JSON.stringify(key)},[`);
  for (const [index, { fullName, sha256, current }] of entries.entries())
    hash.update(`${index > 0 ? ',' : ''}${JSON.stringify([fullName, sha256, current])}`);
  return hash.update(']]').digest('hex');
}

/** Writes the files of the store's packages. Returns the entries that the folder is to have; a new one is `added` at 0. */
async function writeEntries(
  root: Root,
  folder: RepositoryFolder,
  before: Map<string, Entry>,
  inherited: Entry[],
  options: PublishOptions,
): Promise<Entry[]> {
  const old = inherited.length > 0 ? byFullName([...inherited, ...before.values()]) : before;
  const listings = publishable(root, options.report, options.only, old);
  const writer = new PackageWriter(folder, storeSource(root), options);
  await writer.writeFiles(listings, (fullName) => old.has(fullName));

  const selected = new Set(options.only ?? currentGeneration(root).packages.map((each) => each.fullName));
  const byName = byFullName(inherited.map((entry) => ({ ...entry, inherited: true })));
  for (const listing of listings.splice(0)) {
    const { fullName } = listing;
    const known = old.get(fullName);
    const bundle = known && folder.has(metaPath(known.bundle)) ? known.bundle : await writer.writeBundle(fullName);
    const current = selected.has(fullName) || undefined;
    const inherited = byName.get(fullName)?.inherited;
    const isSame = known?.bundle === bundle && known.current === current && !known.inherited && !inherited;
    const isKept = isSame && before.get(fullName) === known;
    byName.set(fullName, isKept ? known : { ...listing, bundle, added: 0, current, inherited });
  }
  return [...byName.values()].sort((a, b) => compareText(a.fullName, b.fullName));
}

/** What `publish` would refuse, warn of and remove, if the folder were to get these packages. It changes nothing. */
export async function previewPublish(
  root: Root,
  folder: RepositoryFolder,
  fullNames: string[],
  report: Report,
): Promise<{ packages: number; removed: Entry[] }> {
  const draft = await Draft.open(folder);
  const key = findOwnKey(root);
  if (key) checkSigner(draft, key, { mayChangeKey: true, report });
  else if (draft.index) warnOfOtherKey(folder.path, 'a new key', report);
  const wasOurs = key !== undefined && draft.isSignedBy(ownKeyLines(key));
  const staying = new Set(fullNames);
  const others = folder.entries(draft.index).filter(({ fullName }) => !staying.has(fullName));
  const removed = others.filter(({ inherited }) => wasOurs && !inherited);
  return { packages: staying.size + others.length - removed.length, removed };
}

/** The folder gets the store's packages in place of those that it has. Call it inside the folder's `writing`. */
export async function publish(root: Root, folder: RepositoryFolder, options: PublishOptions): Promise<Publication> {
  const { report, last, metadataOnly } = options;
  const key = ownKey(root);
  const imageOf = metadataOnly ? (fullName: string): string => root.image(fullName) : undefined;
  const isCompact = options.compact ?? folder.readIndex()?.compact !== undefined;
  let entries: Entry[] = [];

  const replaceAll = async (draft: Draft): Promise<void> => {
    const wasOurs = draft.isSignedBy(ownKeyLines(key));
    const isLast = last && last.index.published === draft.index?.published;
    const oldEntries = isLast ? last.entries : folder.entries(draft.index);
    const before = byFullName(oldEntries);
    const inherited = options.inherit ?? oldEntries.filter((entry) => entry.inherited || !wasOurs);
    entries = await writeEntries(root, folder, before, inherited, options);
    const isNew = entries.length !== before.size || entries.some(({ fullName }) => !before.has(fullName));
    const serial = nextSerial(root, contentDigest(key.line, entries), draft.index?.serial ?? 0, isNew);
    for (const entry of entries) entry.added = (wasOurs ? before.get(entry.fullName)?.added : undefined) ?? serial;
    if (isCompact && !metadataOnly) await writeCompactForms(folder, entries, { report });
    // A folder that was copied from a server's repository converts nothing.
    const offer = 'debian' in draft.fields ? undefined : draft.index?.debian;
    if (offer && !metadataOnly) draft.fields.debian = { ...offer, onDemand: false };
    draft.replaceAll(oldEntries, entries, serial);
  };

  const { index, added, dropped } = await amend(
    folder,
    {
      key,
      report,
      mayChangeKey: true,
      lifetime: options.lifetime ?? DEFAULT_LIFETIME,
      fields: { compact: isCompact ? compactKind() : undefined, ...options.fields },
      imageOf,
      durable: !metadataOnly,
    },
    replaceAll,
  );
  await retireFiles(folder, index, entries, { now: options.prune, clearsDownloads: true });
  return { index, entries, added: added.length, removed: dropped, key: key.line };
}
