import type { Kind } from '../../squashfs/reader';
import type { Change } from '../directory';
import type { Attributes } from '../nodes';

/** A mounted tree. */
export interface Session {
  /** Resolves when the kernel no longer holds what these changes outdate. */
  invalidate(changes: Change[]): Promise<void>;
  /** Resolves when the mount is gone, whoever removed it. */
  ended: Promise<void>;
  /** Brings the tree, and what the kernel holds of it, up to date with the store. */
  refresh(): Promise<void>;
  /** Stops serving. Programs that still have a file of the mount get errors. */
  close(): Promise<void>;
}

const TYPE_BITS: Record<Kind, number> = {
  fifo: 0o010000,
  character: 0o020000,
  directory: 0o040000,
  block: 0o060000,
  file: 0o100000,
  symlink: 0o120000,
  socket: 0o140000,
};

export function modeOf({ kind, mode }: Pick<Attributes, 'kind' | 'mode'>): number {
  return TYPE_BITS[kind] | mode;
}

const [uid = 0, gid = 0] = [process.geteuid?.(), process.getegid?.()];

/** A user's mount shows every file as that user's, as `unsquashfs` would extract it. */
export function ownerOf(attributes: Attributes): { uid: number; gid: number } {
  return uid === 0 ? attributes : { uid, gid };
}
