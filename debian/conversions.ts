/** Converts each group when those that it needs are in the store, and puts it there as soon as it is done. */
import pLimit from 'p-limit';
import type { Report } from '../base/events';
import { type Member, storedMember } from '../hermetic/closure';
import type { Cache } from '../mirror/client/cache';
import { exclusively, type Pins } from '../store/locking';
import { findWholeManifest } from '../store/packages';
import type { Root } from '../store/root';
import { findDamageQuickly } from '../store/seal';
import { admit } from '../store/staging';
import { CachedImages } from './caches/images';
import { convertGroup, type Subject } from './convert';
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

export class Conversions {
  /** Those that the store lacked. */
  readonly lacking = new Set<Planned>();
  readonly #root: Root;
  readonly #options: ConversionOptions;
  readonly #cached: CachedImages;
  readonly #limit = pLimit(jobCount());
  readonly #finished = new Map<string, Promise<void>>();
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
      const needs = group.flatMap(({ depends }) => depends.map(({ fullName }) => this.#finished.get(fullName)));
      const done = this.#provide(group, needs);
      this.#options.tasks.add(done);
      for (const { fullName, name } of group) {
        this.#finished.set(fullName, done);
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

  async #provide(group: Planned[], needs: (Promise<void> | undefined)[]): Promise<void> {
    const { debCache, dryRun, progress, tasks } = this.#options;
    const isWhole = await this.#isWhole(group);
    if (!isWhole) for (const planned of group) this.lacking.add(planned);
    if (!isWhole && !dryRun && !(await this.#cached.fetch(group, needs))) {
      progress.expect('converting', group.length);
      const subjects = group.map(async (planned) => ({ planned, unpacked: await debCache.unpacked(planned.deb) }));
      for (const subject of subjects) tasks.add(subject);
      await Promise.all(needs);
      await this.#convertInTurn(group, await Promise.all(subjects));
      progress.advance('converting', group.length, group[0]?.name);
    }
    for (const { deb } of group) await debCache.drop(deb);
    // What waits for this group needs its whole closure.
    await Promise.all(needs);
  }

  async #convertInTurn(group: Planned[], subjects: Subject[]): Promise<void> {
    const { turns } = this.#options;
    const convert = (): Promise<void> => this.#limit(() => this.#convert(subjects));
    const [first] = group;
    if (!turns || !first) return convert();
    await turns('convert', first.fullName, async () => {
      if (!(await this.#isWhole(group))) return convert();
      for (const planned of group) this.lacking.delete(planned);
    });
  }

  async #convert(subjects: Subject[]): Promise<void> {
    const root = this.#root;
    const { report, tasks } = this.#options;
    tasks.check();
    const stored = (fullName: string): Member => {
      const member = this.#members.get(fullName) ?? storedMember(root, fullName);
      this.#members.set(fullName, member);
      return member;
    };
    const nameOf = (fullName: string): string => {
      const name = this.#names.get(fullName);
      if (name === undefined) throw new Error(`${fullName} was never planned`);
      return name;
    };
    const staged = await convertGroup(subjects, { root, report, stored, nameOf });
    exclusively(root, () => admit(root, staged));
  }
}
