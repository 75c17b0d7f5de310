/** Works out every package that an import needs, and the full name of each. */
import { setImmediate } from 'node:timers/promises';
import { components } from '../../base/graph';
import { compareText, sortedUnique } from '../../base/text/text';
import { fullNameOf, type Identity, tagOf } from '../../store/names';
import type { Deb } from '../deb/control';
import type { Tasks } from '../tasks';
import { EdgeFinder, type EdgeOptions } from './edges';

export interface Planned extends Identity {
  deb: Deb;
  fullName: string;
  depends: Planned[];
  /** Full names, sorted. */
  closure: string[];
}

export interface PlanOptions extends EdgeOptions {
  /** The version of the conversion, and of the tools that it uses. */
  conversion: unknown;
  tasks: Tasks;
  /** Throws for a file that may not be taken. */
  check(deb: Deb): void;
}

/**
 * A package's name follows from its whole closure, and some needs show only once a package is unpacked. So the planner
 * names each package as soon as all beneath it have been scanned, while others still download.
 */
export class Planner {
  readonly #options: PlanOptions;
  readonly #take: (groups: Planned[][]) => void;
  readonly #finder: EdgeFinder;
  readonly #seen = new Set<Deb>();
  readonly #edges = new Map<Deb, Deb[]>();
  readonly #planned = new Map<Deb, Planned>();
  /** Scanned, and not yet named. */
  readonly #waiting = new Set<Deb>();
  #naming: Promise<void> | undefined;

  /** `take` gets groups of packages that need one another, each after the groups that it needs. Most have one member. */
  constructor(options: PlanOptions, take: (groups: Planned[][]) => void) {
    this.#options = options;
    this.#take = take;
    this.#finder = new EdgeFinder(options);
  }

  /** Starts a task for each package that these are known to need. */
  async add(debs: Deb[]): Promise<void> {
    const { check, tasks } = this.#options;
    const certain = new Map<Deb, Deb[]>();
    const found = new Set(debs);
    for (const deb of found) {
      if (this.#seen.has(deb)) continue;
      this.#seen.add(deb);
      check(deb);
      certain.set(deb, await this.#finder.certain(deb));
      for (const need of certain.get(deb) as Deb[]) found.add(need);
    }
    // What others wait for comes first.
    const order = components(certain.keys(), (deb) => certain.get(deb) ?? []).flat();
    for (const deb of order.filter((each) => certain.has(each))) tasks.add(this.#explore(deb));
  }

  /** When the tasks have ended. */
  closureOf(tops: Deb[]): Planned[] {
    return this.#groups(tops, () => true)
      .flat()
      .map((deb) => this.#planned.get(deb) as Planned);
  }

  async #explore(deb: Deb): Promise<void> {
    const needs = await this.#finder.all(deb);
    this.#edges.set(deb, needs);
    this.#waiting.add(deb);
    await this.add(needs);
    // Scans that come from the cache all end at once.
    this.#naming ??= setImmediate().then(() => {
      this.#naming = undefined;
      this.#nameWhatIsReady();
    });
    await this.#naming;
  }

  #needsOf(deb: Deb): Deb[] {
    return this.#edges.get(deb) as Deb[];
  }

  #groups(starts: Iterable<Deb>, follows: (deb: Deb) => boolean): Deb[][] {
    return components(starts, (deb) => this.#needsOf(deb).filter(follows)).map((group) =>
      group.sort((a, b) => compareText(a.name, b.name) || compareText(a.sha256, b.sha256)),
    );
  }

  #nameWhatIsReady(): void {
    const ready: Planned[][] = [];
    for (const group of this.#groups(this.#waiting, (deb) => this.#waiting.has(deb))) {
      const isKnown = (need: Deb): boolean => this.#planned.has(need) || group.includes(need);
      if (group.every((deb) => this.#needsOf(deb).every(isKnown))) ready.push(this.#name(group));
    }
    if (ready.length > 0) this.#take(ready);
  }

  #name(group: Deb[]): Planned[] {
    const { arch, conversion } = this.#options;
    const planned = this.#planned;
    // Inside a cycle no name can be known first, so its members are named from the inputs of them all.
    const inputs = group.map((deb) => [
      deb.sha256,
      sortedUnique(this.#needsOf(deb).map((need) => planned.get(need)?.fullName ?? need.sha256)),
    ]);
    const inherited = group.flatMap((deb) => this.#needsOf(deb)).flatMap((need) => planned.get(need)?.closure ?? []);
    const members = group.map((deb): Planned => {
      const tag = tagOf([conversion, arch, inputs, deb.sha256]);
      const identity = { name: deb.name, arch, version: deb.version, revision: 1, tag };
      return { ...identity, deb, fullName: fullNameOf(identity), depends: [], closure: [] };
    });
    const closure = sortedUnique([...inherited, ...members.map((member) => member.fullName)]);
    for (const member of members) {
      planned.set(member.deb, member);
      this.#waiting.delete(member.deb);
    }
    for (const member of members) {
      member.depends = this.#needsOf(member.deb)
        .map((need) => planned.get(need) as Planned)
        .sort((a, b) => compareText(a.fullName, b.fullName));
      member.closure = closure;
    }
    return members;
  }
}
