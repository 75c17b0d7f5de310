/** Writes a store as a signed repository. */
import { constants, copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { readIfPresent, replaceAtomically, withFile, writeAtomically } from '../../base/files';
import { parseJson } from '../../base/formats';
import { sha256 } from '../../base/hash';
import { compareText, plural } from '../../base/text';
import * as z from '../../base/zod';
import { currentGeneration } from '../../store/generations';
import { exclusively, type Pins, withPins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { digestConflict, findManifest, listStore } from '../../store/packages';
import type { Root } from '../../store/root';
import { damagedError, findDamageQuickly, seal } from '../../store/seal';
import { makeChunkTable } from '../format/chunks';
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
import { writeExtras } from './extras';
import type { RepositoryFolder } from './folder';
import { type OwnKey, ownKey } from './keys';

export const DEFAULT_LIFETIME: number = 30 * 24 * 3600 * 1000;
/** At 65,000 packages, this makes the index and one list about equal in size, and their sum least. */
const PACKAGES_PER_SHARD = 256;

export interface PublishOptions {
  report: Report;
  /** Milliseconds until the index expires. */
  lifetime?: number | undefined;
  /** Delete at once what the new index does not name. */
  prune?: boolean | undefined;
  /** Full names, with their closures, to publish in place of the whole store. */
  only?: string[] | undefined;
  /** For `export`, which serves the images from the store. */
  metadataOnly?: boolean | undefined;
  /** Another repository's packages, already in the folder, to keep. By default, those that the folder has. */
  inherit?: Entry[] | undefined;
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

/** The store's packages whose closures are whole. An import that was cut short can leave others. */
export function publishable(root: Root, report: Report, only?: string[]): Map<string, Manifest> {
  const all = (only ?? listStore(root)).flatMap((fullName) => findManifest(root, fullName) ?? []);
  const names = new Set(all.map((manifest) => manifest.fullName));
  const whole = all.filter((manifest) => manifest.closure.every((each) => names.has(each)));
  const left = all.length - whole.length;
  if (left > 0)
    report({ type: 'warning', message: `left out ${plural(left, 'package')} whose closure is not in the store` });
  return new Map(whole.map((manifest) => [manifest.fullName, manifest]));
}

async function checkInStore(root: Root, manifest: Manifest, pins: Pins): Promise<string> {
  pins.add([manifest.fullName]);
  const damage = await findDamageQuickly(root.image(manifest.fullName), manifest);
  if (damage) throw damagedError(manifest.fullName, damage);
  return root.image(manifest.fullName);
}

/** Copies, or shares blocks where the file system can. A hard link would let damage to one spread to the other. */
async function copyImage(root: Root, folder: RepositoryFolder, manifest: Manifest): Promise<void> {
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

/** Puts each package's files into the folder, and returns its bundle. What the old index has is reused. */
async function writePackages(
  root: Root,
  folder: RepositoryFolder,
  manifests: Map<string, Manifest>,
  old: Map<string, Entry>,
  options: PublishOptions,
): Promise<Map<string, Ref>> {
  const bundles = new Map<string, Ref>();
  const tables = new Map<string, Ref>();
  options.report({ type: 'phase', label: 'Publishing', total: manifests.size, unit: 'items' });
  for (const manifest of manifests.values()) {
    const { fullName } = manifest;
    const known = old.get(fullName);
    if (known && known.sha256 !== manifest.sha256) throw digestConflict(fullName, known.sha256, manifest.sha256);
    if (!options.metadataOnly) await copyImage(root, folder, manifest);
    if (!known || !folder.has(chunksPath(fullName))) {
      const table = await withPins(root, async (pins) =>
        makeChunkTable(await checkInStore(root, manifest, pins), manifest.size),
      );
      writeAtomically(folder.file(chunksPath(fullName)), table);
      tables.set(fullName, refOf(table));
    }
    options.report({ type: 'advance', amount: 1, item: manifest.name });
  }
  const memberOf = (fullName: string): Member => {
    const manifest = manifests.get(fullName);
    if (!manifest)
      throw new RopkgError('damaged', `the closure of ${fullName} is not whole`, {
        hint: 'run `ropkg verify --repair`.',
      });
    const chunks = tables.get(fullName) ?? refOf(readFileSync(folder.file(chunksPath(fullName))));
    tables.set(fullName, chunks);
    return { manifest, chunks };
  };
  for (const { fullName, closure } of manifests.values()) {
    const known = old.get(fullName)?.bundle;
    bundles.set(
      fullName,
      known && folder.has(metaPath(known)) ? known : folder.addMeta({ format: 1, packages: closure.map(memberOf) }),
    );
  }
  options.report({ type: 'done' });
  return bundles;
}

/** Call it inside the folder's `writing`. */
export async function publish(root: Root, folder: RepositoryFolder, options: PublishOptions): Promise<Publication> {
  const key = ownKey(root);
  const oldIndex = folder.readIndex();
  const wasOurs = folder.isSignedBy(ownKeyLines(key));
  const oldEntries = folder.entries(oldIndex);
  const inherited = options.inherit ?? oldEntries.filter((entry) => entry.inherited || !wasOurs);
  const old = new Map([...inherited, ...oldEntries].map((entry) => [entry.fullName, entry]));
  const manifests = publishable(root, options.report, options.only);
  const bundles = await writePackages(root, folder, manifests, old, options);

  const selected = new Set(options.only ?? currentGeneration(root).packages.map((each) => each.fullName));
  const byName = new Map<string, Omit<Entry, 'added'>>();
  for (const entry of inherited) byName.set(entry.fullName, { ...entry, inherited: true });
  for (const { fullName, name, arch, version, revision, tag, summary, size, sha256 } of manifests.values()) {
    const bundle = bundles.get(fullName) as Ref;
    const flags = { current: selected.has(fullName) || undefined, inherited: byName.get(fullName)?.inherited };
    byName.set(fullName, { fullName, name, arch, version, revision, tag, summary, size, sha256, bundle, ...flags });
  }
  const sorted = [...byName.values()].sort((a, b) => compareText(a.fullName, b.fullName));
  const content = sha256(JSON.stringify([key.line, sorted.map((each) => [each.fullName, each.sha256, each.current])]));
  const serial = nextSerial(root, content, wasOurs ? (oldIndex?.serial ?? 0) : 0);
  const since = new Map(wasOurs ? oldEntries.map((entry) => [entry.fullName, entry.added]) : []);
  const entries = sorted.map((entry) => ({ ...entry, added: since.get(entry.fullName) ?? serial }));

  const published = new Date().toISOString();
  const imageOf = (fullName: string): string =>
    options.metadataOnly ? root.image(fullName) : folder.file(imagePath(fullName));
  const index: Index = {
    format: 1,
    serial,
    published,
    expires: new Date(Date.now() + (options.lifetime ?? DEFAULT_LIFETIME)).toISOString(),
    count: entries.length,
    rotations: key.rotations,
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
  const before = new Set(oldEntries.map((entry) => entry.fullName));
  return { index, entries, added: entries.filter((entry) => !before.has(entry.fullName)).length, key: key.line };
}
