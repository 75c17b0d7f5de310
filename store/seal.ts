/**
 * Installs do not wait for the disk, so a power loss can leave an image empty or zeroed. A seal records that an image
 * matched its digest. It is a check value in the microseconds of the file's modification time, computed from the
 * inode, the size, the digest and either this boot's id or "on disk". Writing to the file or copying it breaks the
 * seal, and so does a reboot unless the file was synced first. An unsealed image is hashed before it is used.
 *
 * A download may be checked against its manifest's BLAKE3 alone. That it has the manifest's SHA-256 too is then only the
 * publisher's word, which a lock must not rest on. So the seal also says which digest was computed.
 */
import { closeSync, fdatasync, fstatSync, futimesSync, openSync, readFileSync, type Stats, statSync } from 'node:fs';
import { promisify } from 'node:util';
import { CANNOT_WRITE, explain, ignoring, RopkgError } from '../base/errors';
import { ifPresent } from '../base/fs/files';
import { quickHash, sha256OfFd } from '../base/hash';

export interface Expected {
  size: number;
  sha256: string;
}

export type SealState = 'on-disk' | 'this-boot' | 'none';

export type Proof = 'sha256' | 'blake3';

interface Seal {
  state: SealState;
  proof: Proof;
}

const SEALS: Seal[] = [
  { state: 'this-boot', proof: 'blake3' },
  { state: 'this-boot', proof: 'sha256' },
  { state: 'on-disk', proof: 'blake3' },
  { state: 'on-disk', proof: 'sha256' },
];

/** What a file system gives that cannot set a file's times. */
const NO_TIMES = ['ENOSYS', 'ENOTSUP', 'EINVAL'];

let thisBoot: string | undefined;

export function bootId(): string {
  thisBoot ??= readFileSync('/proc/sys/kernel/random/boot_id', 'latin1');
  return thisBoot;
}

function checkValue(stats: Stats, seconds: number, expected: Expected, { state, proof }: Seal): number {
  const scope = (state === 'on-disk' ? state : bootId()) + (proof === 'sha256' ? '' : proof);
  // Never zero, which is what a file system with coarse times would read back.
  return 1 + (quickHash(`${stats.ino} ${stats.size} ${seconds} ${expected.sha256} ${scope}`) % 999_999);
}

export function findSeal(stats: Stats, expected: Expected): Seal | undefined {
  if (stats.size !== expected.size) return undefined;
  const seconds = Math.floor(stats.mtimeMs / 1000);
  const found = Math.round((stats.mtimeMs - seconds * 1000) * 1000);
  return SEALS.find((each) => checkValue(stats, seconds, expected, each) === found);
}

export function sealState(stats: Stats, expected: Expected): SealState {
  return findSeal(stats, expected)?.state ?? 'none';
}

/** Seals a file that is known to match. A user who may not is left to hash it again next time. */
export function seal(fd: number, expected: Expected, state: SealState, proof: Proof = 'sha256'): void {
  const stats = fstatSync(fd);
  const seconds = Math.floor(stats.mtimeMs / 1000);
  // The extra quarter survives the rounding of a double, and Node then cuts it off.
  const time = seconds + (state === 'none' ? 0 : checkValue(stats, seconds, expected, { state, proof }) + 0.25) / 1e6;
  ignoring([...CANNOT_WRITE, ...NO_TIMES], () => futimesSync(fd, time, time));
}

export function isSealed(path: string, expected: Expected): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  return stats !== undefined && sealState(stats, expected) !== 'none';
}

/** Hashes an image and seals it if it matches. Returns what is wrong with it, if anything. */
export async function findDamage(path: string, expected: Expected): Promise<string | undefined> {
  const fd = ifPresent(() => openSync(path, 'r'));
  if (fd === undefined) return 'its image is missing';
  try {
    const stats = fstatSync(fd);
    if (stats.size !== expected.size) return `its image has ${stats.size} bytes, not ${expected.size}`;
    if ((await sha256OfFd(fd)) !== expected.sha256) {
      seal(fd, expected, 'none');
      return "its image's SHA-256 differs from the manifest";
    }
    if (sealState(stats, expected) === 'on-disk') seal(fd, expected, 'on-disk');
    else {
      const synced = await promisify(fdatasync)(fd).then(
        () => true,
        (error: unknown) => {
          // The file system cannot sync, or the disk has failed to.
          if (!explain(error)) throw error;
          return false;
        },
      );
      seal(fd, expected, synced ? 'on-disk' : 'this-boot');
    }
    return undefined;
  } finally {
    closeSync(fd);
  }
}

/** Like `findDamage`, but a seal is trusted. */
export async function findDamageQuickly(path: string, expected: Expected): Promise<string | undefined> {
  return isSealed(path, expected) ? undefined : findDamage(path, expected);
}

/** Computes the SHA-256 of an image that was sealed without it. It does not wait for the disk. */
export async function confirmSha256(path: string, expected: Expected): Promise<boolean> {
  const fd = openSync(path, 'r');
  try {
    const found = findSeal(fstatSync(fd), expected);
    if (found?.proof !== 'blake3') return true;
    const matches = (await sha256OfFd(fd)) === expected.sha256;
    seal(fd, expected, matches ? found.state : 'none');
    return matches;
  } finally {
    closeSync(fd);
  }
}

export class DamagedPackageError extends RopkgError {
  /** What is wrong with it, without its name. */
  readonly fault: string;

  constructor(fullName: string, fault: string, cause?: unknown) {
    super('damaged', `${fullName} is damaged: ${fault}`, { hint: 'run `ropkg verify --repair`.', cause });
    this.fault = fault;
  }
}

export function damagedError(fullName: string, fault: string, cause?: unknown): RopkgError {
  return new DamagedPackageError(fullName, fault, cause);
}
