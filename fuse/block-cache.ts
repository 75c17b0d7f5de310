import type { Block, ImageReader } from '../squashfs/reader';
import { NotReady } from './waiting';

/** Small, since fresh memory costs more than to decompress a block again. It holds a request and what is read ahead. */
const capacityFor = (blockSize: number): number => 3 * 1024 * 1024 + 4 * blockSize;
/** Blocks that may be on the thread pool at once. */
const MAX_PREFETCHES = 16;

interface Slot {
  buffer: Buffer;
  data: Buffer;
}

/**
 * Decompressed blocks, the least recently used dropped first. The kernel caches what it has read, so this serves
 * fragments, which several files share, and blocks that were decompressed ahead of a reader.
 */
export class BlockCache {
  readonly #slots = new Map<string, Slot>();
  readonly #pending = new Map<string, Promise<void>>();
  readonly #ids = new WeakMap<ImageReader, number>();
  #lastId = 0;
  #bytes = 0;

  /** The result is valid until more than one request's worth of other blocks has been loaded. */
  get(image: ImageReader, block: Block): Buffer {
    const key = this.#key(image, block);
    let slot = this.#slots.get(key);
    if (slot) {
      this.#slots.delete(key);
      this.#slots.set(key, slot);
      return slot.data;
    }
    const pending = this.#pending.get(key);
    if (pending) throw new NotReady(pending);
    const buffer = this.#takeBuffer(image.blockSize);
    slot = { buffer, data: buffer.subarray(0, image.readBlock(block, buffer)) };
    this.#add(key, slot);
    return slot.data;
  }

  /** Starts to decompress a block on another thread. */
  prefetch(image: ImageReader, block: Block): void {
    const key = this.#key(image, block);
    if (this.#pending.size >= MAX_PREFETCHES || this.#slots.has(key) || this.#pending.has(key)) return;
    const buffer = this.#takeBuffer(image.blockSize);
    const loaded = image.readBlockLater(block, buffer).then((length) => {
      this.#pending.delete(key);
      if (length !== undefined) this.#add(key, { buffer, data: buffer.subarray(0, length) });
    });
    this.#pending.set(key, loaded);
  }

  #key(image: ImageReader, block: Block): string {
    if (!this.#ids.has(image)) this.#ids.set(image, ++this.#lastId);
    return `${this.#ids.get(image)} ${block.position}`;
  }

  #add(key: string, slot: Slot): void {
    this.#slots.set(key, slot);
    this.#bytes += slot.buffer.length;
  }

  #takeBuffer(size: number): Buffer {
    const most = capacityFor(size) - size;
    let reusable: Buffer | undefined;
    for (const [key, { buffer }] of this.#bytes > most ? this.#slots : []) {
      this.#slots.delete(key);
      this.#bytes -= buffer.length;
      if (buffer.length === size) reusable = buffer;
      if (this.#bytes <= most) break;
    }
    return reusable ?? Buffer.allocUnsafeSlow(size);
  }
}
