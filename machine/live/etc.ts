/** Brings /etc in line with a generation's defaults, and never loses an edit. */
import { lstatSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf } from '../../base/errors';
import { removeFile } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { type Content, put, update } from './writes';

export const NEW_DEFAULT = '.ropkg-new';

/** For each path below /etc, a digest of the default that was last put there or beside it. */
export type EtcState = Record<string, string>;

function digestOf(content: Content): string {
  return 'link' in content ? `-> ${content.link}` : sha256(content.bytes);
}

/** What is at a path, in the form of `EtcState`. Undefined if nothing is there. */
export function digestAt(path: string): string | undefined {
  try {
    const stats = lstatSync(path);
    return stats.isSymbolicLink()
      ? digestOf({ link: readlinkSync(path) })
      : stats.isFile()
        ? sha256(readFileSync(path))
        : 'other';
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') return undefined;
    if (errnoOf(error) === 'ENOTDIR') return 'blocked';
    throw error;
  }
}

/** Returns the new state, and the edited files whose default has changed. A file that was deleted stays so. */
export function syncEtc(
  etc: string,
  defaults: Map<string, Content>,
  before: EtcState,
  durable: boolean,
): { state: EtcState; kept: string[] } {
  const old = new Map(Object.entries(before));
  const state = new Map<string, string>();
  const kept: string[] = [];
  for (const [name, digest] of old) {
    if (defaults.has(name)) continue;
    for (const path of [join(etc, name), join(etc, name + NEW_DEFAULT)])
      if (digestAt(path) === digest) removeFile(path);
  }
  for (const [name, content] of defaults) {
    const path = join(etc, name);
    const digest = digestOf(content);
    state.set(name, digest);
    if (old.get(name) === digest) continue;
    const present = digestAt(path);
    if (present === digest || present === old.get(name)) {
      if (present !== digest) update(path, content, durable);
      removeFile(path + NEW_DEFAULT);
    } else if (present !== 'blocked') {
      put(path + NEW_DEFAULT, content, durable);
      kept.push(name);
    }
  }
  return { state: Object.fromEntries(state), kept };
}
