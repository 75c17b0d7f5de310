/** The messages of /dev/fuse that a read-only file system needs. linux/fuse.h is the reference. */
import type { Attributes } from '../nodes';
import { modeOf, ownerOf } from './driver';

export const Op = {
  lookup: 1,
  forget: 2,
  getattr: 3,
  readlink: 5,
  open: 14,
  read: 15,
  statfs: 17,
  release: 18,
  getxattr: 22,
  listxattr: 23,
  init: 26,
  opendir: 27,
  readdir: 28,
  releasedir: 29,
  interrupt: 36,
  destroy: 38,
  batchForget: 42,
  readdirplus: 44,
} as const;

export const Flag = {
  asyncRead: 1 << 0,
  readdirplus: 1 << 13,
  noOpen: 1 << 17,
  parallelDirops: 1 << 18,
  maxPages: 1 << 22,
  cacheSymlinks: 1 << 23,
  noOpendir: 1 << 24,
} as const;

export const IN_HEADER = 40;
export const OUT_HEADER = 16;
export const ENTRY_SIZE = 128;
/** In seconds. Nothing changes unannounced, so a warm kernel need never ask again. */
const FOREVER: number = 365 * 24 * 3600;

export function read64(buffer: Buffer, at: number): number {
  return buffer.readUInt32LE(at) + buffer.readUInt32LE(at + 4) * 2 ** 32;
}

export function write64(buffer: Buffer, at: number, value: number): void {
  buffer.writeUInt32LE(value >>> 0, at);
  buffer.writeUInt32LE(Math.floor(value / 2 ** 32), at + 4);
}

/** A buffer of zeroes from Node's pool, which `Buffer.alloc` does not use. */
export function zeroed(size: number): Buffer {
  return Buffer.allocUnsafe(size).fill(0);
}

function writeAttributes(out: Buffer, at: number, ino: number, attributes: Attributes): void {
  const { uid, gid } = ownerOf(attributes);
  write64(out, at, ino);
  write64(out, at + 8, attributes.size);
  write64(out, at + 16, Math.ceil(attributes.size / 512));
  for (const time of [24, 32, 40]) out.writeUInt32LE(attributes.mtime, at + time);
  out.writeUInt32LE(modeOf(attributes), at + 60);
  out.writeUInt32LE(attributes.links, at + 64);
  out.writeUInt32LE(uid, at + 68);
  out.writeUInt32LE(gid, at + 72);
  out.writeUInt32LE(attributes.device, at + 76);
  out.writeUInt32LE(4096, at + 80);
}

/** fuse_entry_out. */
export function writeEntry(out: Buffer, at: number, id: number, ino: number, attributes: Attributes): void {
  write64(out, at, id);
  out.writeUInt32LE(FOREVER, at + 16);
  out.writeUInt32LE(FOREVER, at + 24);
  writeAttributes(out, at + 40, ino, attributes);
}

/** An entry with node id 0: the kernel remembers that the name is missing. */
export function missingEntry(): Buffer {
  const out = zeroed(ENTRY_SIZE);
  out.writeUInt32LE(FOREVER, 16);
  return out;
}

/** fuse_attr_out. */
export function attributesReply(ino: number, attributes: Attributes): Buffer {
  const out = zeroed(104);
  out.writeUInt32LE(FOREVER, 0);
  writeAttributes(out, 16, ino, attributes);
  return out;
}

export function direntSize(name: string): number {
  return (24 + name.length + 7) & ~7;
}

/** fuse_dirent. `next` is the offset at which a listing goes on after it. */
export function writeDirent(
  out: Buffer,
  at: number,
  dirent: { ino: number; next: number; name: string; kind: Attributes['kind'] },
): void {
  write64(out, at, dirent.ino);
  write64(out, at + 8, dirent.next);
  out.writeUInt32LE(dirent.name.length, at + 16);
  out.writeUInt32LE(modeOf({ kind: dirent.kind, mode: 0 }) >> 12, at + 20);
  out.write(dirent.name, at + 24, 'latin1');
}

/** fuse_init_out, for protocol 7.31 and those of our flags that the kernel offers. */
export function initReply(readAhead: number, offered: number): Buffer {
  const out = zeroed(64);
  out.writeUInt32LE(7, 0);
  out.writeUInt32LE(31, 4);
  out.writeUInt32LE(readAhead, 8);
  out.writeUInt32LE(offered & Object.values<number>(Flag).reduce((all, flag) => all | flag), 12);
  out.writeUInt16LE(1024, 16); // Requests in the background, of which those that wait for a mirror must not be all,
  out.writeUInt16LE(768, 18); // and how many of them count as congestion.
  out.writeUInt32LE(4096, 20); // The largest write.
  out.writeUInt16LE(256, 28); // Pages in one read: 1 MiB.
  return out;
}

/** fuse_statfs_out: only the block size and the longest name mean anything here. */
export function statfsReply(): Buffer {
  const out = zeroed(80);
  out.writeUInt32LE(4096, 40);
  out.writeUInt32LE(256, 44);
  out.writeUInt32LE(4096, 48);
  return out;
}

function notice(code: number, size: number, id: number): Buffer {
  const out = Buffer.alloc(OUT_HEADER + size);
  out.writeUInt32LE(out.length, 0);
  out.writeInt32LE(code, 4);
  write64(out, OUT_HEADER, id);
  return out;
}

/** FUSE_NOTIFY_INVAL_INODE: drops a node's attributes and its cached listing. */
export function forgetInodeNotice(id: number): Buffer {
  return notice(2, 24, id);
}

/** FUSE_NOTIFY_INVAL_ENTRY: drops a name, also one that was remembered as missing. */
export function forgetEntryNotice(parent: number, name: string): Buffer {
  const out = notice(3, 16 + name.length + 1, parent);
  out.writeUInt32LE(name.length, OUT_HEADER + 8);
  out.write(name, OUT_HEADER + 16, 'latin1');
  return out;
}
