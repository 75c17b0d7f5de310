/** Resolves names with one cache's marks, and asks the cache for those that it lacks. */
import { mapParallel } from '../../base/async/parallel';
import { groupBy } from '../../base/collections';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import type { IndexedRepository } from '../../mirror/client/indexed';
import type { WishOutcome } from '../../mirror/client/wishes';
import {
  keyOfWish,
  MAX_WISH_LENGTH,
  type Mark,
  pathOfWish,
  showRelease,
  type Wish,
} from '../../mirror/format/debian-offer';
import type { Entry, Member } from '../../mirror/format/schema';
import type { Suite } from '../../store/generations';
import { DOWNLOADS } from '../../store/installer';
import { isLockedAs, type LockedDeb } from '../../store/manifest';
import { parseQuery, startsVersion } from '../../store/names';
import { releaseBelow } from '../archive/debian';
import type { ImportOptions, NameTarget } from '../imported';
import { findUntold, isAheadOf, keepsAllHeld, keptDebs } from './holds';

const loadWishes = lazy<typeof import('../../mirror/client/wishes')>(() => require('../../mirror/client/wishes'));

/** A wish may have to be made again with held releases, after an update of the suite, or after an eviction. */
const MAX_ROUNDS = 5;

/** What a target comes to. */
export interface Answer {
  repository: IndexedRepository;
  fullName: string;
  closure: Member[];
  clash: string | undefined;
  /** The server has kept every held release. */
  isStrict?: boolean | undefined;
}

export type Refusal = Exclude<WishOutcome, { kind: 'made' }>;

/** With neither key, the import has to read Debian's indexes. */
export interface Resolution {
  answers?: Answer[];
  refusal?: Refusal;
}

type Step = { kind: 'answer'; answer: Answer } | { kind: 'wish'; wish: Wish } | { kind: 'undecided' };

interface Marked {
  entry: Entry;
  mark: Mark;
}

const debsOf = (closure: Member[]): LockedDeb[] => closure.flatMap(({ manifest }) => manifest.deb ?? []);

export class CacheResolver {
  readonly #repository: IndexedRepository;
  readonly #suite: Suite;
  readonly #options: ImportOptions;
  /** The full names that the server has given, by wish. Only these lead to the provider of a virtual name. */
  readonly #made = new Map<string, string>();

  constructor(repository: IndexedRepository, suite: Suite, options: ImportOptions) {
    this.#repository = repository;
    this.#suite = suite;
    this.#options = options;
  }

  async resolve(targets: NameTarget[]): Promise<Resolution> {
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const steps = await mapParallel(targets, DOWNLOADS, (target) => this.#stepFor(target));
      const answers = steps.flatMap((step) => (step.kind === 'answer' ? step.answer : []));
      if (answers.length === targets.length) return this.#honourHold(answers) ? { answers } : {};
      const { debian } = await this.#repository.index();
      if (!debian?.onDemand || steps.some(({ kind }) => kind === 'undecided')) return {};
      const refusal = await this.#ask(steps.flatMap((step) => (step.kind === 'wish' ? step.wish : [])));
      if (refusal) return { refusal };
      this.#repository.forgetIndex();
    }
    throw new RopkgError('invalid', 'its index lacks what it says that it has made');
  }

  #honourHold(answers: Answer[]): boolean {
    const { hold, locked } = this.#options;
    if (locked || !hold?.isStrict || answers.every(({ isStrict }) => isStrict)) return true;
    return keepsAllHeld(
      hold,
      answers.flatMap(({ closure }) => debsOf(closure)),
    );
  }

  #fits(wish: Wish): boolean {
    return pathOfWish(wish, this.#options.arch).length <= MAX_WISH_LENGTH;
  }

  async #stepFor({ name, version, isPrefix, suite }: NameTarget): Promise<Step> {
    const { recommends, locked, hold } = this.#options;
    const isOwn = suite !== undefined && releaseBelow(this.#suite) !== undefined;
    const wish = { name, version, isPrefix, recommends, isOwn };
    if (locked) return this.#lockedStep(wish, locked);
    const { debian } = await this.#repository.index();
    if (!hold?.isStrict || !debian?.onDemand) return this.#heldStep(wish);
    // Whoever uses a cache has no .deb files. Only the server can have those that Debian has dropped.
    const strict = { ...wish, held: keptDebs(hold).map(showRelease), moving: hold.moving, isStrict: true };
    return this.#heldStep(this.#fits(strict) ? strict : wish);
  }

  async #heldStep(wish: Wish): Promise<Step> {
    const { hold } = this.#options;
    const marked = await this.#findMarked(wish);
    if (!marked) return this.#fits(wish) ? { kind: 'wish', wish } : { kind: 'undecided' };
    const answer = { ...(await this.#toAnswer(marked)), isStrict: wish.isStrict };
    if (!hold) return { kind: 'answer', answer };
    if (isAheadOf(hold, debsOf(answer.closure))) return { kind: 'undecided' };
    const told = wish.held ?? [];
    const untold = findUntold(hold, marked.mark, told);
    if (untold.length === 0) return { kind: 'answer', answer };
    return this.#heldStep({ ...wish, held: [...told, ...untold], moving: hold.moving });
  }

  /** The usual closure does if it has only locked files. Else the server is told of them. */
  async #lockedStep(usual: Wish, locked: LockedDeb[]): Promise<Step> {
    const lockedByName = groupBy(locked, ({ name }) => name);
    const isLocked = (deb: LockedDeb): boolean =>
      lockedByName.get(deb.name)?.some((each) => isLockedAs(each, deb)) ?? false;
    const exact = { ...usual, locked: locked.map(showRelease) };
    const last = this.#fits(exact) ? exact : usual;
    for (const wish of new Set([usual, last])) {
      const marked = await this.#findMarked(wish);
      const answer = marked && (await this.#toAnswer(marked));
      if (answer && debsOf(answer.closure).every(isLocked))
        return { kind: 'answer', answer: { ...answer, clash: undefined } };
      if (answer && wish === last) return { kind: 'undecided' };
    }
    return { kind: 'wish', wish: last };
  }

  async #toAnswer({ entry, mark }: Marked): Promise<Answer> {
    const repository = this.#repository;
    return { repository, fullName: entry.fullName, closure: await repository.closure(entry), clash: mark.clash };
  }

  async #findMarked(wish: Wish): Promise<Marked | undefined> {
    const { name, version, isPrefix } = wish;
    const own = await this.#findByKey(wish);
    if (own || version === undefined) return own;
    // The best version is also what a wish for that version comes to.
    const best = await this.#findByKey({ ...wish, version: undefined });
    if (best?.entry.name !== name) return undefined;
    const hasExact = best.mark.older?.includes(showRelease({ name, version }));
    const fits =
      best.entry.version === version || (isPrefix && !hasExact && startsVersion(version, best.entry.version));
    return fits ? best : undefined;
  }

  async #findByKey(wish: Wish): Promise<Marked | undefined> {
    const key = keyOfWish(wish);
    const { debian } = await this.#repository.index();
    for (const entry of await this.#repository.find(parseQuery(this.#made.get(key) ?? wish.name), this.#options.arch)) {
      const mark = entry.marks?.find((each) => each.wish === key && each.state === debian?.state);
      if (mark) return { entry, mark };
    }
    return undefined;
  }

  /** The first refusal ends the wait for the other wishes. */
  async #ask(wishes: Wish[]): Promise<Refusal | undefined> {
    const { arch, report } = this.#options;
    const stop = new AbortController();
    let refusal: Refusal | undefined;
    let done = 0;
    let isShown = false;
    const askOne = async (wish: Wish): Promise<void> => {
      const onMaking = (): void => {
        if (!isShown) report({ type: 'phase', label: 'The cache is converting', total: wishes.length, unit: 'items' });
        report({ type: 'advance', amount: isShown ? 0 : done, item: wish.name });
        isShown = true;
      };
      const outcome = await loadWishes().askFor(this.#repository, wish, {
        arch,
        report,
        signal: stop.signal,
        onMaking,
      });
      if (outcome.kind !== 'made') {
        refusal ??= outcome;
        return stop.abort();
      }
      this.#made.set(keyOfWish(wish), outcome.fullName);
      done++;
      if (isShown) report({ type: 'advance', amount: 1, item: wish.name });
    };
    try {
      await mapParallel(wishes, DOWNLOADS, askOne, () => stop.abort());
    } catch (error) {
      if (!refusal || !(error instanceof RopkgError)) throw error;
    } finally {
      if (isShown) report({ type: 'done' });
    }
    return refusal;
  }
}
