/** Small files of the cache, which end in a checksum. One that is damaged counts as missing, and so is made again. */
import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { ifPresent, writeAtomically } from '../../base/fs/files';

/** It also keeps a file of an earlier release, which has none, from being taken for one of these. */
const trailerFor = (content: Buffer): string => `\n${crc32(content).toString(16).padStart(8, '0')}\n`;
const TRAILER_SIZE = 10;

export function writeChecked(path: string, content: Buffer | string): void {
  const bytes = Buffer.from(content);
  writeAtomically(path, Buffer.concat([bytes, Buffer.from(trailerFor(bytes))]));
}

export function readChecked(path: string): Buffer | undefined {
  const bytes = ifPresent(() => readFileSync(path));
  if (!bytes) return undefined;
  const content = bytes.subarray(0, -TRAILER_SIZE);
  return bytes.toString('latin1', content.length) === trailerFor(content) ? content : undefined;
}
