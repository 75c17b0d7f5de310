import { symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import { makeFolder, replaceAtomically, writeAtomically } from '../../base/files';

/** What is to be at a path of /etc. */
export type Content = { link: string } | { bytes: Buffer; mode: number };

/** `durable` is for a live system, whose /etc must be whole after a power loss. */
export function put(path: string, content: Content, durable: boolean): void {
  makeFolder(dirname(path));
  if ('link' in content) replaceAtomically(path, (temporary) => symlinkSync(content.link, temporary));
  else writeAtomically(path, content.bytes, { mode: content.mode, durable, exactMode: true });
}

export function text(content: string, mode = 0o644): Content {
  return { bytes: Buffer.from(content), mode };
}
