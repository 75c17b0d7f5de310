import { constants, copyFileSync, existsSync, readFileSync, renameSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { cannot } from '../../base/errors';
import {
  eachName,
  ifPresent,
  makeFolder,
  readAt,
  removeFile,
  replaceAtomically,
  temporaryBeside,
  withFile,
  writeAtomically,
} from '../../base/fs/files';
import { LockFile } from '../../base/fs/locks';
import { sha256 } from '../../base/hash';
import { checked, native } from '../../base/native';
import { findDamageQuickly, seal } from '../../store/seal';
import { type History, parseHistory } from '../format/history';
import { signatureFault } from '../format/minisign';
import {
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
import type { Image, Storage, StoredIndex } from './storage';

/** The end of the name that a file has until it is whole. The folder may hold its owner's files too. */
const TEMPORARY = /^(\..+|.+\.compact)\.\d+-[a-z0-9]{1,8}\.tmp$/;

/** A repository's folder, open for writing. Files are added first and the index last, so readers always see it whole. */
export class RepositoryFolder implements Storage {
  readonly path: string;
  readonly hasLock = true;
  #lock: LockFile | undefined;

  #clearsLeftovers: boolean;

  /** `clearsLeftovers` is for a folder that is written only inside `writing`. The first such call then clears it. */
  constructor(path: string, { clearsLeftovers = false }: { clearsLeftovers?: boolean } = {}) {
    this.#clearsLeftovers = clearsLeftovers;
    this.path = resolve(path);
  }

  get address(): string {
    return this.path;
  }

  file(relative: string): string {
    return join(this.path, relative);
  }

  /** Runs `change` when no other process is writing to the folder. */
  async writing<Result>(change: () => Promise<Result>): Promise<Result> {
    for (const folder of ['meta', 'pkg']) makeFolder(this.file(folder));
    // The umask decides, as it does for the other files, whether a group can share the folder.
    const lock = new LockFile(this.file('.lock'), 0o666);
    try {
      await lock.acquire('write', 'exclusive');
      this.#lock = lock;
      if (this.#clearsLeftovers) this.#removeTemporaries();
      this.#clearsLeftovers = false;
      return await change();
    } finally {
      if (this.#lock === lock) this.#lock = undefined;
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

  async loadIndex(): Promise<StoredIndex | undefined> {
    const bytes = await this.read(INDEX_FILE);
    return bytes && { bytes, version: sha256(bytes) };
  }

  /** The lock keeps other writers out between the look and the write. */
  async replaceIndex(bytes: Buffer, old: StoredIndex | undefined, durable: boolean): Promise<boolean> {
    if (!this.#lock) throw new Error('the index of a folder is replaced inside `writing`');
    if ((await this.loadIndex())?.version !== old?.version) return false;
    this.writeIndex(bytes, durable);
    return true;
  }

  async read(path: string, length?: number): Promise<Buffer | undefined> {
    const file = this.file(path);
    return ifPresent(() =>
      length === undefined ? readFileSync(file) : withFile(file, 'r', (fd) => readAt(fd, 0, length)),
    );
  }

  async exists(path: string): Promise<boolean> {
    return this.has(path);
  }

  async write(path: string, bytes: Buffer): Promise<void> {
    const present = await this.read(path);
    if (!present?.equals(bytes)) writeAtomically(this.file(path), bytes);
  }

  async create(path: string, fill: (temporary: string) => Promise<void>): Promise<void> {
    const temporary = temporaryBeside(this.file(path));
    try {
      await fill(temporary);
      renameSync(temporary, this.file(path));
    } finally {
      removeFile(temporary);
    }
  }

  async hasImage(image: Image): Promise<boolean> {
    return (await findDamageQuickly(this.file(imagePath(image.fullName)), image)) === undefined;
  }

  /** Copies, or shares blocks where the file system can. A hard link would let damage to one spread to the other. */
  async addImage(image: Image, source: string): Promise<void> {
    replaceAtomically(this.file(imagePath(image.fullName)), (temporary) => {
      copyFileSync(source, temporary, constants.COPYFILE_FICLONE);
      withFile(temporary, 'r', (fd) => seal(fd, image, 'this-boot'));
    });
  }

  async localImage(image: Image): Promise<string> {
    return this.file(imagePath(image.fullName));
  }

  async *list(folder: string): AsyncGenerator<string> {
    yield* eachName(this.file(folder));
  }

  async remove(path: string): Promise<void> {
    removeFile(this.file(path));
  }

  /** Those of a call that was killed. They go first, since they may be what fills the disk. */
  #removeTemporaries(): void {
    for (const folder of ['.', 'meta', 'pkg'])
      for (const name of eachName(this.file(folder)))
        if (TEMPORARY.test(name)) removeFile(this.file(join(folder, name)));
  }
}
