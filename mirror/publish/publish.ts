/** Writes a store as a signed repository. */
import { createHash } from 'node:crypto';
import { constants, copyFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { parseJson } from '../../base/formats';
import { readIfPresent, replaceAtomically, withFile, writeAtomically } from '../../base/fs/files';
import { withRecent } from '../../base/recent';
import { compareText, plural } from '../../base/text/text';
import * as z from '../../base/zod';
import { currentGeneration } from '../../store/generations';
import { exclusively, type Pins, withPins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { digestConflict, findManifest, listStore } from '../../store/packages';
import type { Root } from '../../store/root';
import { damagedError, findDamageQuickly, seal } from '../../store/seal';
import { makeChunkTable } from '../format/chunks';
import { compactKind } from '../format/compact';
import { signMessage } from '../format/minisign';
import {
  chunksPath,
  type Entry,
  type Index,
  imagePath,
  type Member,
  metaPath,
  type Ref,
  refOf,
  shardOf,
} from '../format/schema';
import { writeCompactForms } from './compact';
import { writeExtras } from './extras';
import type { RepositoryFolder } from './folder';
import { type OwnKey, ownKey } from './keys';

export const DEFAULT_LIFETIME: number = 30 * 24 * 3600 * 1000;
/** At 65,000 packages, this makes the index and one list about equal in size, and their sum least. */
const PACKAGES_PER_SHARD = 256;
/** Closures overlap mostly in the same few thousand libraries. */
const RECENT_MEMBERS = 4096;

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
  /** The caller's last publication to this folder. If the folder still has it, its lists are not read again. */
  last?: Publication | undefined;
}

export interface Publication {
  index: Index;
  entries: Entry[];
  /** Packages that the folder's index did not name before. */
  added: number;
  key: string;
}

export function ownKeyLines(key: OwnKey): string[] {
  return [key.line, ...key.rotations.map((rotation) => rotation.from)];
}

/** What a list says of a package by itself. A whole manifest is several times as large. */
type Listing = Omit<Entry, 'bundle' | 'added' | 'current' | 'inherited'>;

export function byFullName(entries: Entry[]): Map<string, Entry> {
  const map = new Map<string, Entry>();
  for (const entry of entries) map.set(entry.fullName, entry);
  return map;
}

function listingOf({ fullName, name, arch, version, revision, tag, summary, size, sha256 }: Listing): Listing {
  return { fullName, name, arch, version, revision, tag, summary, size, sha256 };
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

async function checkInStore(root: Root, manifest: Listing, pins: Pins): Promise<string> {
  pins.add([manifest.fullName]);
  const damage = await findDamageQuickly(root.image(manifest.fullName), manifest);
  if (damage) throw damagedError(manifest.fullName, damage);
  return root.image(manifest.fullName);
}

/** Copies, or shares blocks where the file system can. A hard link would let damage to one spread to the other. */
async function copyImage(root: Root, folder: RepositoryFolder, manifest: Listing): Promise<void> {
  const copy = folder.file(imagePath(manifest.fullName));
  if (!(await findDamageQuickly(copy, manifest))) return;
  await withPins(root, async (pins) => {
    const source = await checkInStore(root, manifest, pins);
    replaceAtomically(copy, (temporary) => {
      copyFileSync(source, temporary, constants.COPYFILE_FICLONE);
      withFile(temporary, 'r', (fd) => seal(fd, manifest, 'this-boot'));
    });
  });
}

/** The same content keeps its serial, so that mirrors written one after another are not rollbacks of one another. */
function nextSerial(root: Root, content: string, floor: number): number {
  const file = join(root.state, 'published.json');
  const schema = z.object({ format: z.literal(1), serial: z.int(), content: z.string() });
  return exclusively(root, () => {
    const text = readIfPresent(file);
    const last = text ? parseJson(file, schema, text) : { serial: 0, content: '' };
    if (last.content === content && last.serial >= floor) return last.serial;
    const serial = Math.max(last.serial, floor) + 1;
    writeAtomically(file, `${JSON.stringify({ format: 1, serial, content })}\n`, { durable: true });
    return serial;
  });
}

function writeShards(folder: RepositoryFolder, entries: Entry[]): Ref[] {
  const count = 2 ** Math.ceil(Math.log2(Math.max(1, entries.length / PACKAGES_PER_SHARD)));
  const shards = Array.from({ length: count }, (): Entry[] => []);
  for (const entry of entries) shards[shardOf(entry.name, count)]?.push(entry);
  return shards.map((packages) => folder.addMeta({ format: 1, packages }));
}

/** Puts each package's image and chunk table into the folder. What the old index has is reused. */
async function writePackages(
  root: Root,
  folder: RepositoryFolder,
  listings: Listing[],
  old: Map<string, Entry>,
  options: PublishOptions,
): Promise<void> {
  options.report({ type: 'phase', label: 'Publishing', total: listings.length, unit: 'items' });
  for (const listing of listings) {
    const { fullName, name, size } = listing;
    if (!options.metadataOnly) await copyImage(root, folder, listing);
    if (!old.has(fullName) || !folder.has(chunksPath(fullName))) {
      const table = await withPins(root, async (pins) => makeChunkTable(await checkInStore(root, listing, pins), size));
      writeAtomically(folder.file(chunksPath(fullName)), table);
    }
    options.report({ type: 'advance', amount: 1, item: name });
  }
  options.report({ type: 'done' });
}

/** Returns the function that writes a package's bundle. */
function bundleWriter(root: Root, folder: RepositoryFolder): (fullName: string) => Ref {
  const manifestOf = (fullName: string): Manifest => {
    const manifest = findManifest(root, fullName);
    if (manifest) return manifest;
    throw new RopkgError('damaged', `the closure of ${fullName} is not whole`, {
      hint: 'run `ropkg verify --repair`.',
    });
  };
  const memberText = withRecent(RECENT_MEMBERS, (fullName: string): string => {
    const chunks = refOf(readFileSync(folder.file(chunksPath(fullName))));
    return JSON.stringify({ manifest: manifestOf(fullName), chunks } satisfies Member);
  });
  return (fullName: string): Ref =>
    folder.addMeta(`{"format":1,"packages":[${manifestOf(fullName).closure.map((each) => memberText(each))}]}`);
}

/** Of the key and of each package's name, digest and mark. */
function contentDigest(key: string, entries: Entry[]): string {
  const hash = createHash('sha256').update(`[${JSON.stringify(key)},[`);
  for (const [index, { fullName, sha256, current }] of entries.entries())
    hash.update(`${index > 0 ? ',' : ''}${JSON.stringify([fullName, sha256, current])}`);
  return hash.update(']]').digest('hex');
}

/** Call it inside the folder's `writing`. */
export async function publish(root: Root, folder: RepositoryFolder, options: PublishOptions): Promise<Publication> {
  const key = ownKey(root);
  const oldIndex = folder.readIndex();
  const wasOurs = folder.isSignedBy(ownKeyLines(key));
  const { last } = options;
  const oldEntries = last && last.index.published === oldIndex?.published ? last.entries : folder.entries(oldIndex);
  const inherited = options.inherit ?? oldEntries.filter((entry) => entry.inherited || !wasOurs);
  const before = byFullName(oldEntries);
  const old = inherited.length > 0 ? byFullName([...inherited, ...oldEntries]) : before;
  const listings = publishable(root, options.report, options.only, old);
  await writePackages(root, folder, listings, old, options);

  const selected = new Set(options.only ?? currentGeneration(root).packages.map((each) => each.fullName));
  const byName = byFullName(inherited.map((entry) => ({ ...entry, inherited: true })));
  const writeBundle = bundleWriter(root, folder);
  for (const { fullName, name, arch, version, revision, tag, summary, size, sha256 } of listings.splice(0)) {
    const known = old.get(fullName);
    const bundle = known && folder.has(metaPath(known.bundle)) ? known.bundle : writeBundle(fullName);
    const current = selected.has(fullName) || undefined;
    const inherited = byName.get(fullName)?.inherited;
    const isSame = wasOurs && known?.bundle === bundle && known.current === current && !known.inherited && !inherited;
    byName.set(
      fullName,
      isSame && before.get(fullName) === known
        ? known
        : {
            fullName,
            name,
            arch,
            version,
            revision,
            tag,
            summary,
            size,
            sha256,
            bundle,
            current,
            inherited,
            added: 0,
          },
    );
  }
  const entries = [...byName.values()].sort((a, b) => compareText(a.fullName, b.fullName));
  const serial = nextSerial(root, contentDigest(key.line, entries), wasOurs ? (oldIndex?.serial ?? 0) : 0);
  for (const entry of entries) entry.added = (wasOurs ? before.get(entry.fullName)?.added : undefined) ?? serial;

  const imageOf = (fullName: string): string =>
    options.metadataOnly ? root.image(fullName) : folder.file(imagePath(fullName));
  const isCompact = options.compact ?? oldIndex?.compact !== undefined;
  if (isCompact && !options.metadataOnly) await writeCompactForms(folder, entries, { imageOf, report: options.report });
  const published = new Date().toISOString();
  const index: Index = {
    format: 1,
    serial,
    published,
    expires: new Date(Date.now() + (options.lifetime ?? DEFAULT_LIFETIME)).toISOString(),
    count: entries.length,
    rotations: key.rotations,
    ...(isCompact && { compact: compactKind() }),
    shards: writeShards(folder, entries),
    ...(await writeExtras(folder, {
      serial,
      published,
      entries,
      imageOf,
      old: { index: oldIndex, entries: oldEntries, isOurs: wasOurs },
    })),
  };
  const body = Buffer.from(`${JSON.stringify(index)}\n`);
  folder.writeIndex(
    Buffer.concat([Buffer.from(signMessage(key, body, `serial ${serial}`)), body]),
    !options.metadataOnly,
  );
  folder.retire(index, entries, options.prune ?? false);
  return { index, entries, added: entries.filter((entry) => !before.has(entry.fullName)).length, key: key.line };
}
