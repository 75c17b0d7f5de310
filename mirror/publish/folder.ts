import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { cannot } from '../../base/errors';
import { eachName, ifPresent, makeFolder, readIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import { LockFile } from '../../base/fs/locks';
import { checked, native } from '../../base/native';
import { COPY_ENDINGS } from '../../store/partials';
import { type History, parseHistory } from '../format/history';
import { signatureFault } from '../format/minisign';
import {
  chunksPath,
  compactPath,
  type Entry,
  groupSchema,
  INDEX_FILE,
  type Index,
  imagePath,
  type Member,
  metaPath,
  packMeta,
  parseBundle,
  parseIndex,
  parseMeta,
  type Ref,
  refOf,
  shardSchema,
  splitIndex,
} from '../format/schema';

/** How long a file outlives the last index that named it. A client that read that index may still want it. */
const GRACE = 24 * 3600 * 1000;
const UNFINISHED = Object.values(COPY_ENDINGS)
  .map((ending) => ending.replaceAll('.', '\\.'))
  .join('|');
const OUR_FILES = {
  meta: /^\.?[0-9a-f]{64}/,
  pkg: new RegExp(`\\.(squashfs|chunks|compact)(${UNFINISHED}|\\..*\\.tmp)?$`),
};

/** A repository's folder, open for writing. Files are added first and the index last, so readers always see it whole. */
export class RepositoryFolder {
  readonly path: string;
  #lock: LockFile | undefined;

  constructor(path: string) {
    this.path = resolve(path);
  }

  file(relative: string): string {
    return join(this.path, relative);
  }

  /** Runs `change` when no other process is writing to the folder. */
  async writing<Result>(change: () => Promise<Result>): Promise<Result> {
    for (const folder of Object.keys(OUR_FILES)) makeFolder(this.file(folder));
    const lock = new LockFile(this.file('.lock'), 0o644);
    try {
      await lock.acquire('write', 'exclusive');
      this.#lock = lock;
      return await change();
    } finally {
      lock.close();
    }
  }

  /** The folder is the user's own, so what it holds is read without a key. */
  readIndex(): Index | undefined {
    const bytes = ifPresent(() => readFileSync(this.file(INDEX_FILE)));
    try {
      return bytes && parseIndex(splitIndex(bytes).body);
    } catch (error) {
      throw cannot(`write a repository into ${this.path}`, error, { hint: 'choose an empty folder.' });
    }
  }

  isSignedBy(keys: string[]): boolean {
    const bytes = ifPresent(() => readFileSync(this.file(INDEX_FILE)));
    const signed = bytes && splitIndex(bytes);
    return signed !== undefined && keys.some((key) => !signatureFault(key, signed.body, signed.signature));
  }

  /** Undefined if the file is gone or damaged. */
  readChecked(ref: Ref, relative: string = metaPath(ref)): Buffer | undefined {
    const bytes = ifPresent(() => readFileSync(this.file(relative)));
    return bytes && refOf(bytes).sha256 === ref.sha256 ? bytes : undefined;
  }

  /** The packages in those lists of `index` that can be read. */
  entries(index: Index | undefined): Entry[] {
    return (index?.shards ?? []).flatMap((ref) => {
      const bytes = this.readChecked(ref);
      return bytes ? parseMeta('a list of packages', shardSchema, bytes).packages : [];
    });
  }

  /** The parts of a group; none if its list cannot be read. */
  parts(group: Ref | undefined): Ref[] {
    const bytes = group && this.readChecked(group);
    return bytes ? parseMeta('a group of files', groupSchema, bytes).parts : [];
  }

  groupParts(index: Index): Ref[] {
    return Object.values(index.groups).flatMap((group) => this.parts(group));
  }

  closure(entry: Entry): Member[] | undefined {
    const bytes = this.readChecked(entry.bundle);
    return bytes && parseBundle(entry, bytes);
  }

  history(index: Index | undefined): History {
    return parseHistory(index?.extras.history && this.readChecked(index.extras.history));
  }

  has(relative: string): boolean {
    return existsSync(this.file(relative));
  }

  addMeta(content: object | string): Ref {
    const bytes = packMeta(content);
    const ref = refOf(bytes);
    if (!this.readChecked(ref)) writeAtomically(this.file(metaPath(ref)), bytes);
    return ref;
  }

  /** Switches readers over. With `durable`, what the index names reaches the disk before it does. */
  writeIndex(bytes: Buffer, durable: boolean): void {
    if (durable && this.#lock) checked(native().syncFileSystem(this.#lock.fd), 'syncfs', this.path);
    writeAtomically(this.file(INDEX_FILE), bytes, { durable });
  }

  /** Deletes files that no index has named for a day, or with `now`, all that this one does not name. */
  retire(index: Index, entries: Entry[], now: boolean): void {
    const extras = [...Object.values(index.extras), ...Object.values(index.groups), ...this.groupParts(index)];
    const refs = [...index.shards, ...extras, ...entries.map((entry) => entry.bundle)];
    const digests = new Set(refs.map(({ sha256 }) => sha256));
    const fullNames = new Set(entries.map(({ fullName }) => fullName));
    const isNamed = (relative: string, name: string): boolean => {
      if (relative.startsWith('meta/')) return digests.has(name);
      const fullName = name.slice(0, name.lastIndexOf('.'));
      const paths = [imagePath, chunksPath, ...(index.compact ? [compactPath] : [])];
      return fullNames.has(fullName) && paths.some((pathOf) => pathOf(fullName) === relative);
    };
    const lines = (readIfPresent(this.file('.retired')) ?? '').split('\n');
    const since = new Map(lines.map((line) => [line.slice(line.indexOf(' ') + 1), Number.parseInt(line, 10)]));
    let waiting = '';
    for (const [folder, ours] of Object.entries(OUR_FILES)) {
      for (const name of eachName(this.file(folder))) {
        const relative = `${folder}/${name}`;
        if (isNamed(relative, name) || !ours.test(name)) continue;
        const time = since.get(relative) || Date.now();
        if (now || Date.now() - time > GRACE) removeFile(this.file(relative));
        else waiting += `${time} ${relative}\n`;
      }
    }
    writeAtomically(this.file('.retired'), waiting);
  }
}
