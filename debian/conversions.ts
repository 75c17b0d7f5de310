/**
 * Converts each group when the files of those that it needs are known, which is before they are compressed. It enters
 * the store as soon as it is done and they are there.
 */
import { setImmediate } from 'node:timers/promises';
import pLimit from 'p-limit';
import { awaitedLater } from '../base/async/promises';
import type { Report } from '../base/events';
import { type Member, readStored, storedMember } from '../hermetic/closure';
import type { Cache } from '../mirror/client/cache';
import { exclusively, type Pins } from '../store/locking';
import { findWholeManifest } from '../store/packages';
import type { Root } from '../store/root';
import { findDamageQuickly } from '../store/seal';
import { admit } from '../store/staging';
import { CachedImages } from './caches/images';
import { convertGroup, earlyMember, packGroup, type Subject } from './convert';
import { type DebCache, jobCount } from './deb-cache';
import type { ImportProgress } from './progress';
import type { Planned } from './resolve/plan';
import type { Tasks, Turns } from './tasks';

export interface ConversionOptions {
  caches: Cache[];
  debCache: DebCache;
  dryRun?: boolean | undefined;
  pins: Pins;
  progress: ImportProgress;
  report: Report;
  tasks: Tasks;
  turns?: Turns | undefined;
}

/** How far a group has come. Each step includes that of all the groups that it needs. */
interface Steps {
  /** `#member` can be asked for it. */
  known: Promise<unknown>;
  stored: Promise<unknown>;
}

export class Conversions {
  /** Those that the store lacked. */
  readonly lacking = new Set<Planned>();
  readonly #root: Root;
  readonly #options: ConversionOptions;
  readonly #cached: CachedImages;
  readonly #limit = pLimit(jobCount());
  readonly #steps = new Map<string, Steps>();
  /** A conversion's own steps keep the main thread busy, and only its generators work elsewhere. */
  readonly #converting = pLimit(jobCount());
  readonly #members = new Map<string, Member>();
  readonly #names = new Map<string, string>();

  constructor(root: Root, options: ConversionOptions) {
    this.#root = root;
    this.#options = options;
    this.#cached = new CachedImages(root, options);
  }

  /** Each group comes after those that it needs. */
  add(groups: Planned[][]): void {
    this.#options.pins.add(groups.flat().map(({ fullName }) => fullName));
    for (const group of groups) {
      const before = group.flatMap(({ depends }) => depends.flatMap(({ fullName }) => this.#steps.get(fullName) ?? []));
      const needs = {
        known: awaitedLater(Promise.all(before.map(({ known }) => known))),
        stored: awaitedLater(Promise.all(before.map(({ stored }) => stored))),
      };
      let onKnown = (): void => {};
      const early = new Promise<void>((resolve) => {
        onKnown = resolve;
      });
      const stored = this.#provide(group, needs, onKnown);
      const known = awaitedLater(Promise.race([early, stored]));
      this.#options.tasks.add(stored);
      for (const { fullName, name } of group) {
        this.#steps.set(fullName, { known, stored });
        this.#names.set(fullName, name);
      }
    }
  }

  async #isWhole(group: Planned[]): Promise<boolean> {
    for (const { fullName } of group) {
      const manifest = findWholeManifest(this.#root, fullName);
      if (!manifest || (await this.#limit(() => findDamageQuickly(this.#root.image(fullName), manifest)))) return false;
    }
    return true;
  }

  async #provide(group: Planned[], needs: Steps, onKnown: () => void): Promise<void> {
    const { debCache, dryRun, progress, tasks } = this.#options;
    const isWhole = await this.#isWhole(group);
    if (!isWhole) for (const planned of group) this.lacking.add(planned);
    if (!isWhole && !dryRun && !(await this.#cached.fetch(group, needs.stored))) {
      progress.expect('converting', group.length);
      const subjects = group.map(async (planned) => ({ planned, unpacked: await debCache.unpacked(planned.deb) }));
      for (const subject of subjects) tasks.add(subject);
      await needs.known;
      const unpacked = await Promise.all(subjects);
      await this.#inTurn(group, () => this.#convert(unpacked, needs, onKnown));
      progress.advance('converting', group.length, group[0]?.name);
    }
    for (const { deb } of group) await debCache.drop(deb);
    // What waits for this group needs its whole closure.
    await needs.stored;
  }

  async #inTurn(group: Planned[], convert: () => Promise<void>): Promise<void> {
    const { turns } = this.#options;
    const [first] = group;
    if (!turns || !first) return convert();
    await turns('convert', first.fullName, async () => {
      if (!(await this.#isWhole(group))) return convert();
      for (const planned of group) this.lacking.delete(planned);
    });
  }

  #member(fullName: string): Member {
    const member = this.#members.get(fullName) ?? storedMember(this.#root, fullName);
    this.#members.set(fullName, member);
    return member;
  }

  #nameOf(fullName: string): string {
    const name = this.#names.get(fullName);
    if (name === undefined) throw new Error(`${fullName} was never planned`);
    return name;
  }

  async #convert(subjects: Subject[], needs: Steps, onKnown: () => void): Promise<void> {
    const root = this.#root;
    const { report, tasks } = this.#options;
    const converted = await this.#converting(async () => {
      // Lets finished compressions start the next, which would else wait for every conversion that is ready.
      await setImmediate();
      tasks.check();
      return convertGroup(subjects, {
        root,
        report,
        stored: (fullName) => this.#member(fullName),
        nameOf: (fullName) => this.#nameOf(fullName),
        needsInStore: () => needs.stored,
      });
    });
    const members = converted.map(earlyMember);
    for (const member of members) this.#members.set(member.fullName, member);
    onKnown();
    const staged = await this.#limit(() => {
      tasks.check();
      return packGroup(converted, root);
    });
    await needs.stored;
    exclusively(root, () => admit(root, staged));
    // Its unpacked files are about to be deleted.
    for (const member of members) member.read = (path: string): Buffer => readStored(root, member.fullName, path);
  }
}
