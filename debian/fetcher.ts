/** Downloads .deb files in batches, and hands each over as soon as it has arrived. */
import { linkSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import pLimit from 'p-limit';
import { ignoring, RopkgError } from '../base/errors';
import { listIfPresent, makeFolder, removeTree, uniqueSuffix } from '../base/fs/files';
import { hasChecksum } from './archive/checksums';
import type { ArchiveClient } from './archive/client';
import type { Deb } from './deb/control';
import type { ImportProgress } from './progress';

const POLL_MS = 25;
const MAX_BATCHES = 4;
/** Another import has been quicker, or the file system has no hard links. The file is then moved when its batch has ended. */
const NO_LINK = ['EEXIST', 'EPERM', 'ENOTSUP', 'ENOSYS', 'EMLINK', 'ENOENT'];

interface Wanted {
  deb: Deb;
  path: string;
  /** Bytes that the progress bar has counted. */
  counted: number;
  checking?: Promise<void>;
  arrived(): void;
  failed(error: unknown): void;
}

export class Fetcher {
  readonly #client: ArchiveClient;
  readonly #progress: ImportProgress;
  readonly #limit = pLimit(MAX_BATCHES);
  readonly #requests = new Map<string, Promise<void>>();
  readonly #batches: Promise<void>[] = [];
  #next: Wanted[] = [];

  constructor(client: ArchiveClient, progress: ImportProgress) {
    this.#client = client;
    this.#progress = progress;
  }

  /** The file is checked against the digest from the signed index. Files are fetched in the order of the calls. */
  fetch(deb: Deb, path: string): Promise<void> {
    const request =
      this.#requests.get(deb.sha256) ??
      new Promise<void>((arrived, failed) => {
        this.#progress.expect('fetching', deb.size);
        if (this.#next.push({ deb, path, counted: 0, arrived, failed }) > 1) return;
        this.#batches.push(setImmediate().then(() => this.#limit(() => this.#run(this.#next.splice(0)))));
      });
    this.#requests.set(deb.sha256, request);
    return request;
  }

  /** Waits until every batch has ended. */
  async close(): Promise<void> {
    await Promise.all(this.#batches);
  }

  #count(wanted: Wanted, size: number): void {
    this.#progress.advance('fetching', size - wanted.counted, wanted.deb.name);
    wanted.counted = size;
  }

  /** A client tells nothing until it ends, and then expects its files where it put them. */
  #poll(folder: string, pending: Map<string, Wanted>): void {
    for (const name of listIfPresent(folder)) {
      const wanted = pending.get(name);
      const file = join(folder, name);
      if (!wanted || wanted.checking) continue;
      this.#count(wanted, statSync(file, { throwIfNoEntry: false })?.size ?? 0);
      if (wanted.counted !== wanted.deb.size) continue;
      const handOver = (isRight: boolean): void => {
        if (!isRight || !ignoring(NO_LINK, () => linkSync(file, wanted.path) ?? true)) return;
        pending.delete(name);
        wanted.arrived();
      };
      // Whatever is wrong with the file, the client reports it.
      wanted.checking = hasChecksum(file, wanted.deb)
        .then(handOver)
        .catch(() => {});
    }
  }

  /** Gives the client's failure, if it had one. */
  async #download(folder: string, pending: Map<string, Wanted>): Promise<unknown> {
    const batch = [...pending.values()];
    const files = batch.map(({ deb: { location, size, sha256, sha512 } }) => ({
      uri: location,
      path: join(folder, sha256),
      size: size || undefined,
      sha256,
      sha512,
    }));
    const timer = setInterval(() => this.#poll(folder, pending), POLL_MS);
    const failure = await this.#client.fetch(files, { report: this.#progress.report }).catch((error: unknown) => error);
    clearInterval(timer);
    await Promise.all(batch.map(({ checking }) => checking));
    return failure;
  }

  /** Also after a failure, so that the next try goes on from here. apt 3 then leaves a file that it has refused. */
  async #collect(folder: string, pending: Map<string, Wanted>, hasFailed: boolean): Promise<void> {
    for (const [name, wanted] of pending) {
      const { deb } = wanted;
      const file = join(folder, name);
      if (statSync(file, { throwIfNoEntry: false })?.size !== deb.size) continue;
      if (hasFailed && !(await hasChecksum(file, deb))) {
        const message = `cannot fetch ${deb.name}: Hash Sum mismatch; the file is not the one that the index names`;
        wanted.failed(new RopkgError('damaged', message));
      } else {
        renameSync(file, wanted.path);
        this.#count(wanted, deb.size);
        wanted.arrived();
      }
      pending.delete(name);
    }
  }

  async #run(batch: Wanted[]): Promise<void> {
    const pending = new Map(batch.map((wanted) => [wanted.deb.sha256, wanted]));
    const folder = join(this.#client.folder, `partial-${uniqueSuffix()}`);
    const attempt = async (): Promise<unknown> => {
      try {
        const failure = await this.#download(makeFolder(folder), pending);
        await this.#collect(folder, pending, failure !== undefined);
        return failure;
      } finally {
        removeTree(folder);
      }
    };
    const error = await attempt().catch((cause: unknown) => cause);
    for (const { deb, failed } of pending.values())
      failed(error ?? new RopkgError('damaged', `${deb.name} does not have the size that the index gives`));
  }
}
