/** All that the repositories offer, for `mount --lazy`. */

import { mapParallel } from '../../base/async/parallel';
import { explain, RopkgError } from '../../base/errors';
import type { RemoteCatalog } from '../../fuse/lazy/supplier';
import { fetchCommands } from '../../mirror/client/extras';
import type { IndexedRepository } from '../../mirror/client/indexed';
import { type LazyRecord, listLazyRecords, toLazyRecord, writeLazyRecords } from '../../mirror/client/lazy-records';
import type { RepositorySpec } from '../../mirror/client/repository';
import type { Entry } from '../../mirror/format/schema';
import { DOWNLOADS } from '../../store/installer';
import { FULL_NAME } from '../../store/names';
import type { Context } from '../context';
import { openRepositories } from '../resolve/repositories';

export class RepositoryCatalog implements RemoteCatalog {
  readonly #context: Context;
  readonly #only: RepositorySpec | undefined;
  #entries = new Map<string, { repository: IndexedRepository; entry: Entry }>();
  #commands = new Map<string, string>();
  #edition = '';

  constructor(context: Context, only: RepositorySpec | undefined) {
    this.#context = context;
    this.#only = only;
  }

  /** Offline, the mount still has what was used before. */
  async start(): Promise<void> {
    try {
      await this.update();
    } catch (error) {
      const cause = explain(error);
      if (cause?.code !== 'network' || listLazyRecords(this.#context.root).length === 0) throw error;
      this.#context.report({ type: 'warning', message: `going on with what was fetched before: ${cause.message}` });
    }
  }

  /** Resolves to whether the repositories have changed. */
  async update(): Promise<boolean> {
    const all = openRepositories(this.#context, this.#only).indexed;
    if (all.length === 0)
      throw new RopkgError('not-found', '--lazy needs a repository, and none is set up', {
        hint: 'add one with `ropkg repo add`, or give --repo.',
      });
    const indexes = await Promise.all(all.map((repository) => repository.index()));
    const edition = JSON.stringify(indexes.map(({ shards }) => shards));
    if (edition === this.#edition) return false;
    const entries = new Map<string, { repository: IndexedRepository; entry: Entry }>();
    const commands = new Map<string, string>();
    // The highest priority goes last, and so wins.
    for (const repository of all.toReversed()) {
      const numbers = [...(await repository.index()).shards.keys()];
      const shards = await mapParallel(numbers, DOWNLOADS, (number) => repository.shard(number));
      for (const entry of shards.flat()) entries.set(entry.fullName, { repository, entry });
      for (const [command, { fullName, holder }] of await fetchCommands(repository)) {
        const folder = holder === fullName ? 'bin' : '.system/usr/bin';
        if (FULL_NAME.test(fullName) && /^(?!\.\.?$)[^/\0]+$/.test(command))
          commands.set(command, `${fullName}/${folder}/${command}`);
      }
    }
    this.#entries = entries;
    this.#commands = commands;
    this.#edition = edition;
    return true;
  }

  fullNames(): string[] {
    return [...this.#entries.keys(), ...listLazyRecords(this.#context.root)];
  }

  has(fullName: string): boolean {
    return this.#entries.has(fullName);
  }

  commands(): Iterable<[string, string]> {
    return this.#commands;
  }

  async closure(fullName: string): Promise<LazyRecord[]> {
    const { repository, entry } = this.#entries.get(fullName) as { repository: IndexedRepository; entry: Entry };
    const all = (await repository.closure(entry)).map((member) => toLazyRecord(member, repository.spec));
    writeLazyRecords(this.#context.root, all);
    return all;
  }
}
