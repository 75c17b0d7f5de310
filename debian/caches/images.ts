/** Takes from a cache the images that an import has planned. A full name stands for its inputs, so any cache's will do. */
import pLimit from 'p-limit';
import { silent } from '../../base/events';
import { type Cache, keepWorking } from '../../mirror/client/cache';
import type { IndexedRepository } from '../../mirror/client/indexed';
import { DOWNLOADS, installImages, type Offer } from '../../store/installer';
import type { Pins } from '../../store/locking';
import type { Root } from '../../store/root';
import type { ImportProgress } from '../progress';
import type { Planned } from '../resolve/plan';

export interface CachedImagesOptions {
  caches: Cache[];
  pins: Pins;
  progress: ImportProgress;
}

/** Undefined if the repository lacks the group. Its members need one another, so the closure of one has them all. */
async function findOffers(repository: IndexedRepository, group: Planned[]): Promise<Offer[] | undefined> {
  const [first] = group;
  const entry = first && (await repository.findFullName(first.fullName));
  if (!entry) return undefined;
  const closure = await repository.closure(entry);
  const members = closure.filter(({ manifest }) => group.some(({ fullName }) => fullName === manifest.fullName));
  const isAsPlanned = members.every(({ manifest }) => manifest.closure.join() === first.closure.join());
  return isAsPlanned && members.length === group.length ? members.map((each) => repository.offer(each)) : undefined;
}

export class CachedImages {
  readonly #root: Root;
  readonly #options: CachedImagesOptions;
  readonly #limit = pLimit(DOWNLOADS);
  #working: Promise<Cache[]> | undefined;

  constructor(root: Root, options: CachedImagesOptions) {
    this.#root = root;
    this.#options = options;
  }

  /** Returns whether a cache had the group. It enters the store once `needs` are there. */
  async fetch(group: Planned[], needs: Promise<unknown>): Promise<boolean> {
    const { caches, pins, progress } = this.#options;
    this.#working ??= keepWorking(caches);
    for (const cache of await this.#working) {
      const offers = await this.#limit(() => cache.try((repository) => findOffers(repository, group)));
      if (!offers) continue;
      progress.expect('downloading', group.length);
      await needs;
      const added = await this.#limit(() => cache.try(() => installImages(this.#root, offers, pins, silent)));
      progress.advance('downloading', group.length, group[0]?.name);
      if (added) return true;
    }
    return false;
  }
}
