/** Divides a tree into layers, and compresses each of them once. */
import { createHash } from 'node:crypto';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { groupBy } from '../../base/collections';
import { ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, moveFile, readIfPresent, writeAtomically } from '../../base/fs/files';
import { quickHash, sha256, sha256OfFd } from '../../base/hash';
import { compareText } from '../../base/text/text';
import { DPKG, formatStatus } from '../../machine/records/dpkg';
import { compressGzip } from '../../squashfs/codecs';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';
import { bytesContent, type FileContent, type FileTree, type Item, parentOf, ROOT_OWNED } from '../rootfs/file-tree';
import { tarOf } from './tar';

/** A package whose image has this many bytes gets a layer of its own. */
const LARGE = 512 * 1024;
/** The number of layers that the smaller packages share. */
const GROUPS = 8;
/** Container engines allow about 125 layers, and an image that is built on this one needs some of those. */
const MAX_OWN_LAYERS = 80;
/** Each part is a gzip member of its own, so that all cores can work on one layer. */
const PART = 2 ** 20;
const LEVEL = 4;

export interface Layer {
  /** What it holds, for the image's history. */
  name: string;
  /** Names its files in the cache. */
  key: string;
  size: number;
  /** In hex: of the compressed bytes, and of the tar file in them. */
  digest: string;
  diffId: string;
}

export interface LayerPlan {
  name: string;
  items: [string, Item][];
}

/**
 * trivy looks at one layer at a time. It takes a library for one without Debian's patches, unless dpkg's records in that
 * very layer claim it. So a layer has a status of its own packages, which the system's layer then covers.
 */
function withStatus(items: [string, Item][], manifests: Manifest[]): [string, Item][] {
  if (manifests.length === 0 || !items.some(([path]) => path === DPKG)) return items;
  const content = bytesContent(Buffer.from(formatStatus(manifests)));
  return [...items, [`${DPKG}/status`, { kind: 'file', mode: 0o644, ...ROOT_OWNED, content }]];
}

/** The large packages, then the groups of small ones, then what depends on the whole set. */
export function planLayers(tree: FileTree, manifests: Manifest[]): LayerPlan[] {
  const bySize = manifests.toSorted((a, b) => b.size - a.size || compareText(a.fullName, b.fullName));
  const layerOf = new Map(
    bySize.map(({ fullName, name, size }, rank) => [
      fullName,
      size >= LARGE && rank < MAX_OWN_LAYERS ? fullName : `small packages ${1 + (quickHash(name) % GROUPS)}`,
    ]),
  );
  // A folder that has entries is written into each layer that has one of them. Only an empty folder needs a layer.
  const filled = new Set([...tree.items.keys()].map(parentOf));
  const leaves = [...tree.items].filter(([path]) => !filled.has(path));
  const groups = groupBy(leaves, ([, { from }]) => layerOf.get(from ?? '') ?? 'system');
  return [...new Set([...layerOf.values(), 'system'])].flatMap((name) => {
    const paths = groups.get(name)?.map(([path]) => path);
    const own = manifests.filter(({ fullName }) => layerOf.get(fullName) === name);
    return paths
      ? { name, items: withStatus(tree.withParents(paths), tree.items.has(`${DPKG}/status`) ? own : []) }
      : [];
  });
}

function keyOf(items: [string, Item][]): string {
  const hash = createHash('sha256').update(`gzip ${LEVEL} ${PART}\n`);
  const numbers = new Map<FileContent | undefined, number>();
  for (const [path, { kind, mode, uid, gid, capabilities, target, content }] of items) {
    if (!numbers.has(content)) numbers.set(content, numbers.size);
    hash.update(
      `${path}\0${kind} ${mode} ${uid} ${gid} ${capabilities} ${numbers.get(content)} ${content?.identity} ${target}\0`,
    );
  }
  return hash.digest('hex');
}

async function* inParts(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let part = Buffer.allocUnsafeSlow(PART);
  let filled = 0;
  for await (const piece of pieces) {
    for (let at = 0; at < piece.length; ) {
      const count = piece.copy(part, filled, at);
      at = at + count;
      filled = filled + count;
      if (filled < PART) break;
      yield part;
      part = Buffer.allocUnsafeSlow(PART);
      filled = 0;
    }
  }
  if (filled > 0) yield part.subarray(0, filled);
}

async function compressInto(fd: number, items: [string, Item][]): Promise<Omit<Layer, 'name' | 'key'>> {
  const plain = createHash('sha256');
  const packed = createHash('sha256');
  const pending: Promise<Buffer>[] = [];
  let size = 0;
  const writeUntil = async (left: number): Promise<void> => {
    for (const part of pending.splice(0, Math.max(0, pending.length - left))) {
      const bytes = await part;
      writeFileSync(fd, bytes);
      packed.update(bytes);
      size += bytes.length;
    }
  };
  for await (const part of inParts(tarOf(items, './'))) {
    pending.push(compressGzip(part, LEVEL));
    plain.update(part);
    await writeUntil(availableParallelism());
  }
  await writeUntil(0);
  return { size, digest: packed.digest('hex'), diffId: plain.digest('hex') };
}

/** Compressed layers, kept between runs. gc empties the cache, but not while a pack is running. */
export class LayerCache {
  readonly #folder: string;

  constructor(root: Root) {
    this.#folder = makeFolder(join(root.cache, 'layers'));
  }

  fileOf({ key }: Pick<Layer, 'key'>): string {
    return join(this.#folder, `${key}.tar.gz`);
  }

  /** Undefined if there is none, or it is damaged. */
  recall<Value>(key: string): Value | undefined {
    const text = readIfPresent(join(this.#folder, `${key}.json`)) ?? '';
    return text.slice(0, 64) === sha256(text.slice(64)) ? JSON.parse(text.slice(64)) : undefined;
  }

  remember(key: string, value: object): void {
    const json = JSON.stringify(value);
    writeAtomically(join(this.#folder, `${key}.json`), sha256(json) + json, { mode: 0o600 });
  }

  async isWhole(layer: Layer): Promise<boolean> {
    const fd = ignoring(['ENOENT'], () => openSync(this.fileOf(layer), 'r'));
    if (fd === undefined) return false;
    return (await sha256OfFd(fd).finally(() => closeSync(fd))) === layer.digest;
  }

  /** `work` is a folder that is cleared if this process dies. */
  async make({ name, items }: LayerPlan, work: string): Promise<Layer> {
    const key = keyOf(items);
    const known = this.recall<Layer>(key);
    if (known && (await this.isWhole(known))) return { ...known, name };
    const temporary = join(work, key);
    // A layer may hold password hashes, or the project's secrets.
    const fd = openSync(temporary, 'w', 0o600);
    const layer = { name, key, ...(await compressInto(fd, items).finally(() => closeSync(fd))) };
    moveFile(temporary, this.fileOf(layer));
    this.remember(key, layer);
    return layer;
  }

  async makeAll(plans: LayerPlan[], work: string, report: Report): Promise<Layer[]> {
    report({ type: 'phase', label: 'Making layers', total: plans.length, unit: 'items' });
    return mapParallel(plans, availableParallelism(), async (plan) => {
      const layer = await this.make(plan, work);
      report({ type: 'advance', amount: 1, item: plan.name });
      return layer;
    }).finally(() => report({ type: 'done' }));
  }
}
