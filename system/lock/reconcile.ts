/** The one way from a file and its lock to the next lock, and to the packages that a verb needs. */
import { groupBy } from '../../base/collections';
import { explain } from '../../base/errors';
import { isMade } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { toLockedDeb } from '../../store/manifest';
import { HOST_ARCH, isExactPin } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import { type Config, requirementKey } from '../config/config';
import type { Context } from '../context';
import { mergeObtained, type Obtained } from '../resolve/selection';
import { findPackage } from './closures';
import { findMismatches, type Mismatch, mismatchError, noLockError, requestsFor } from './compare';
import { assembleLock, debsOfEntry, type Entry, entriesOfRequests, upstreamOf } from './entries';
import { EMPTY_LOCK, identityOfPackage, type Lock, type LockedRequest, lockPathOf, plainRequest } from './lock';
import { obtain } from './obtain';
import { machinesOf, type Purpose, type Requirements, requirementsOf, type Wanted } from './requirements';
import { resolveEntries, spelledAs, type Task, toEntries } from './resolve-entries';
import { changedNames, findEarlier, heldTask, isConcerned, namesInLock, newTask } from './tasks';

export type How =
  /** Resolve only what has changed in the file, or in a recipe or .deb file that it names. */
  | { kind: 'keep' }
  /** Fail rather than differ from the lock. */
  | { kind: 'locked' }
  /** Also move on the packages that these words name, or with none, all. */
  | { kind: 'update'; words: string[] };

export interface Order {
  config: Config;
  lock: Lock | undefined;
  how: How;
  purpose: Purpose;
  pins: Pins;
  /** The user has asked for the lock to change, so a part that cannot be locked is an error even if it is not used. */
  insists?: boolean | undefined;
  /** Is asked only if the lock lacks something. Its requests then stand in. */
  standIn?: (() => Lock[]) | undefined;
  /** Packages that are known to be whole in the store. */
  present?: ReadonlySet<string> | undefined;
  /** Packages that take the place of what the lock has for the same requirements. */
  fresh?: Obtained | undefined;
}

export interface Reconciled {
  /** What the purpose needs. */
  obtained: Obtained;
  /** The full names that locked inputs have here, where they are not the lock's. */
  renamed: string[];
  /** False if the lock is as it should be. */
  hasChanged: boolean;
  /** It may read every package's manifest. */
  nextLock(): Lock;
}

/** A lock, and the request that it has for each slot. */
interface Known {
  lock: Lock;
  bySlot: Map<string, LockedRequest>;
}

function withStandIns(own: Lock, all: Wanted[], standIn: Order['standIn']): Known {
  let lock = own;
  let bySlot = requestsFor(lock, all);
  const lacking = (): Wanted[] => all.filter(({ slot }) => !bySlot.has(slot));
  for (const other of standIn && lacking().length > 0 ? standIn() : []) {
    const requests = [...requestsFor(other, lacking()).values()];
    if (requests.length === 0) continue;
    lock = { ...lock, requests: [...lock.requests, ...requests], packages: [...other.packages, ...lock.packages] };
    bySlot = requestsFor(lock, all);
  }
  return { lock, bySlot };
}

/** What is wrong with each slot that is not right. */
type Faults = Map<string, Mismatch['kind']>;

/** This machine's are resolved first, so that the others can take their versions. */
function hostFirst(wanted: Wanted[]): Wanted[][] {
  const rounds = [wanted.filter(({ arch }) => arch === HOST_ARCH), wanted.filter(({ arch }) => arch !== HOST_ARCH)];
  return rounds.filter((round) => round.length > 0);
}

function hasSameInputs(a: Entry, b: Entry): boolean {
  const show = (entry: Entry): string => {
    const debs = debsOfEntry(entry).map((deb) => JSON.stringify(toLockedDeb(deb)));
    return JSON.stringify([entry.request.recipe, entry.request.conda, upstreamOf(entry), [...new Set(debs)].sort()]);
  };
  return debsOfEntry(a).length + upstreamOf(a).length > 0 && show(a) === show(b);
}

class Reconciliation {
  readonly #context: Context;
  readonly #order: Order;
  readonly #requirements: Requirements;
  readonly #used: Set<string>;
  /** The lock, with what stands in for the requests that it lacks. */
  readonly #known: Lock;
  readonly #knownBySlot: Known['bySlot'];
  /** What each slot has now: the lock's entry, until it is resolved anew. */
  readonly #entries: Map<string, Entry>;
  /** The slots whose packages this run has put into the store. */
  readonly #made = new Set<string>();
  readonly #results: Obtained[] = [];
  #hasChanged: boolean;

  constructor(context: Context, order: Order) {
    const { config, lock = EMPTY_LOCK, purpose, how } = order;
    this.#context = context;
    this.#order = order;
    this.#requirements = requirementsOf(config, lock, purpose, how.kind === 'locked');
    const { all, used } = this.#requirements;
    this.#used = new Set(used.map(({ slot }) => slot));
    const known = withStandIns(lock, all, how.kind === 'locked' ? undefined : order.standIn);
    this.#known = known.lock;
    this.#knownBySlot = known.bySlot;
    this.#hasChanged = this.#known !== order.lock;
    this.#entries = entriesOfRequests(context.root, known.lock, known.bySlot);
  }

  async run(): Promise<Reconciled> {
    const { root } = this.#context;
    const closureOf = ({ fullName }: LockedRequest): string[] => findWholeManifest(root, fullName)?.closure ?? [];
    const mismatches = await findMismatches(root, this.#known, this.#requirements.all, this.#knownBySlot, closureOf);
    if (this.#order.how.kind === 'locked') this.#refuse(mismatches);
    else await this.#mend(mismatches);
    const renamed = await this.#obtainKept();
    const requests = this.#requirements.used.flatMap((wanted) => {
      const request = this.#entries.get(wanted.slot)?.request;
      const fullName = request && renamed.get(request);
      return request ? spelledAs(wanted, plainRequest(fullName ? { ...request, fullName } : request)) : [];
    });
    const { packages, added } = mergeObtained(this.#results);
    const once = new Map(requests.map((request) => [`${requirementKey(request)} ${request.fullName}`, request]));
    return {
      obtained: { requests: [...once.values()], packages, added },
      renamed: [...renamed.values()],
      hasChanged: this.#hasChanged && this.#order.how.kind !== 'locked',
      nextLock: (): Lock => this.#assemble(),
    };
  }

  #assemble(): Lock {
    const { all, machines } = this.#requirements;
    const entries = all.flatMap((wanted) => {
      const entry = this.#entries.get(wanted.slot);
      return entry ? { request: spelledAs(wanted, entry.request), closure: entry.closure } : [];
    });
    return assembleLock(entries, machines, this.#known);
  }

  /** A part that this call does not use may be out of date. `ropkg lock --check` looks at all of them. */
  #refuse(mismatches: Mismatch[]): void {
    const { config, lock } = this.#order;
    if (!lock) throw noLockError(config);
    const relevant = mismatches.filter((each) => each.kind === 'extra' || this.#used.has(each.wanted.slot));
    const wrong = relevant.find(({ kind }) => kind !== 'unrecorded');
    if (wrong) throw mismatchError(config, lock, wrong);
    const vague = relevant.flatMap((each) => (each.kind === 'unrecorded' ? each.request.query : []));
    if (vague.length === 0) return;
    const message = `note: ${lockPathOf(config.file.path)} lacks some inputs of ${vague.join(', ')}; where the locked package cannot be had, today's are taken. \`ropkg lock\` records them`;
    this.#context.report({ type: 'note', message });
  }

  async #mend(mismatches: Mismatch[]): Promise<void> {
    const { config, how, fresh } = this.#order;
    const { all, machines } = this.#requirements;
    const old = new Map(this.#entries);
    const faults: Faults = new Map();
    for (const each of mismatches) if (each.kind !== 'extra') faults.set(each.wanted.slot, each.kind);
    const named = namesInLock(config, how.kind === 'update' ? how.words : [], all, old, 'update');
    const movesAll = how.kind === 'update' && how.words.length === 0;
    const edited = [...faults.keys()].flatMap((slot) => old.get(slot) ?? []);
    const moving = [...named, ...changedNames(edited)];
    const given = fresh ? toEntries(this.#context, all, fresh) : new Map<string, Entry>();
    if (fresh) this.#adopt(given, fresh, all);

    const open = all.filter(({ slot }) => {
      const entry = old.get(slot);
      return !given.has(slot) && (!entry || faults.has(slot) || movesAll || isConcerned(entry, named));
    });
    // What is about to move must not hold back what is resolved with it.
    if (movesAll) this.#entries.clear();
    const arches = [...new Set([HOST_ARCH, ...machinesOf(this.#known), ...all.map(({ arch }) => arch)])];
    const toTask = (wanted: Wanted): Task => {
      const entry = old.get(wanted.slot);
      const earlier = findEarlier(this.#known, wanted, { named, movesAll });
      if (entry && !movesAll) return { ...heldTask(wanted, entry, moving), earlier };
      const task = newTask(wanted, all, this.#entries, arches);
      return { ...task, moving: [...task.moving, ...named], exact: entry && isExactPin(entry.request), earlier };
    };
    const byNeed = groupBy(open, (wanted) => this.#isRequired(wanted, faults));
    for (const round of hostFirst(byNeed.get(true) ?? [])) await this.#resolve(round.map(toTask), old);
    for (const round of hostFirst(byNeed.get(false) ?? []))
      await this.#resolve(round.map(toTask), old).catch((error: unknown) => this.#goOnWithout(round, old, error));

    const hasOtherMachines = machines.length > 1 && machines.join() !== this.#known.architectures?.join();
    this.#hasChanged ||= hasOtherMachines || mismatches.some(({ kind }) => kind === 'extra');
    this.#warnOfBundled(named);
  }

  /** Whether the call fails if this cannot be resolved. Otherwise it warns, and the lock keeps what it has. */
  #isRequired({ slot, part }: Wanted, faults: Faults): boolean {
    const { purpose, insists = false } = this.#order;
    if (purpose.use === 'none') return true;
    // The package that an earlier release has locked may still be there, though its sources are not.
    if (faults.get(slot) === 'unrecorded') return false;
    return this.#used.has(slot) || (insists && (part === 'own' || faults.get(slot) !== 'missing'));
  }

  async #resolve(tasks: Task[], old: Map<string, Entry>): Promise<void> {
    const { config, pins, how } = this.#order;
    const resolving = { context: this.#context, config, pins, refresh: how.kind === 'update' };
    const { entries, obtained } = await resolveEntries(resolving, tasks);
    for (const { wanted } of tasks.filter((task) => task.wanted.isElsewhere)) {
      const before = old.get(wanted.slot);
      const after = entries.get(wanted.slot);
      // The other machine may have locked it itself, with the digests that only it can know.
      if (before && after && hasSameInputs(before, after)) entries.set(wanted.slot, before);
    }
    this.#adopt(
      entries,
      obtained,
      tasks.map(({ wanted }) => wanted),
    );
  }

  #adopt(entries: Map<string, Entry>, obtained: Obtained, wanted: Wanted[]): void {
    for (const [slot, entry] of entries) this.#entries.set(slot, entry);
    for (const { slot, isElsewhere } of wanted) if (entries.has(slot) && !isElsewhere) this.#made.add(slot);
    this.#results.push(obtained);
    this.#hasChanged ||= entries.size > 0;
  }

  #goOnWithout(wanted: Wanted[], old: Map<string, Entry>, error: unknown): void {
    const cause = explain(error);
    if (!cause || cause.code === 'no-space') throw error;
    for (const { slot } of wanted) {
      const entry = old.get(slot);
      if (entry) this.#entries.set(slot, entry);
    }
    const names = new Set(
      wanted.map(({ slot, requirement }) => requirement.query || old.get(slot)?.request.query || 'a file'),
    );
    const message = `${lockPathOf(this.#order.config.file.path)} is not up to date for ${[...names].join(', ')}: ${cause.message}`;
    this.#context.report({ type: 'warning', message });
  }

  /** A repository's package comes with its own libraries, which only its publisher can replace. */
  #warnOfBundled(named: string[]): void {
    for (const name of named)
      for (const entry of this.#entries.values()) {
        const { source, query } = entry.request;
        if (isMade(source) || isConcerned(entry, named)) continue;
        if (!entry.closure.some((row) => identityOfPackage(row).name === name)) continue;
        const message = `${query} comes from a repository with its own ${name}, which stays; update ${query} to get the publisher's newest`;
        this.#context.report({ type: 'warning', message });
      }
  }

  /** Returns the requests that have other full names here. */
  async #obtainKept(): Promise<Map<LockedRequest, string>> {
    const { config, pins, how, present, purpose } = this.#order;
    const { used, all } = this.#requirements;
    const kept = used.filter(({ slot }) => !this.#made.has(slot));
    const requestOf = ({ slot }: Wanted): LockedRequest | [] => this.#entries.get(slot)?.request ?? [];
    // `--locked` promises the lock's digests also of what was installed without it.
    const trusted = how.kind === 'locked' ? undefined : present;
    const requests = [...new Set(kept.flatMap(requestOf))].filter(({ fullName }) => !trusted?.has(fullName));
    const lock = purpose.use === 'all' && this.#hasChanged ? this.#assemble() : this.#known;
    const had = await obtain(this.#context, config, { lock, requests, isLocked: how.kind === 'locked' }, pins);
    this.#results.push({ ...had, requests: [] });
    // A merge of two branches can leave a package's row beside those of other dependencies than it was made with.
    const exact = new Set(requests.flatMap((request) => (had.renamed.has(request) ? [] : request.fullName)));
    const closures = had.packages.flatMap(({ fullName, closure }) => (exact.has(fullName) ? closure : []));
    this.#hasChanged ||= closures.some((fullName) => !findPackage(lock, fullName));
    if (purpose.use === 'all') this.#adoptBuilds(kept, had.renamed);

    const lost = kept.filter((wanted) => had.lost.some((request) => request === requestOf(wanted)));
    for (const { fullName } of had.lost) {
      const message = `${fullName} from the lock file cannot be had; taking what is offered now`;
      this.#context.report({ type: 'warning', message });
    }
    if (lost.length > 0)
      await this.#resolve(
        lost.map((wanted) => newTask(wanted, all, new Map(), [])),
        new Map(),
      );
    return had.renamed;
  }

  /** A mirror's client cannot tell which inputs a build had, so the lock must name the very build that is published. */
  #adoptBuilds(kept: Wanted[], renamed: Map<LockedRequest, string>): void {
    const builds = [...renamed].flatMap(([request, fullName]) =>
      request.source.kind === 'recipe' ? { ...request, fullName } : [],
    );
    const obtained = { requests: builds, packages: [], added: [] };
    if (!this.#context.dryRun) this.#adopt(toEntries(this.#context, kept, obtained), obtained, kept);
  }
}

/** It writes no lock; `saveLock` does. */
export async function reconcile(context: Context, order: Order): Promise<Reconciled> {
  const first = await new Reconciliation(context, order).run();
  if (order.purpose.use !== 'disk' || !first.hasChanged) return first;
  // What a disk needs depends on its systemd, which may have been resolved only now.
  const lock = first.nextLock();
  const count = (each: Lock): number => requirementsOf(order.config, each, order.purpose, false).used.length;
  if (count(lock) === count(order.lock ?? EMPTY_LOCK)) return first;
  const present = new Set(first.obtained.packages.map(({ fullName }) => fullName));
  const second = await new Reconciliation(context, { ...order, lock, how: { kind: 'keep' }, present }).run();
  const { packages, added } = mergeObtained([first.obtained, second.obtained]);
  return {
    ...second,
    obtained: { requests: second.obtained.requests, packages, added },
    renamed: [...first.renamed, ...second.renamed],
    hasChanged: true,
  };
}
