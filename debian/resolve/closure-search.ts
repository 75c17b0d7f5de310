/**
 * Searches for a closure that has one version of each name, and no package that another breaks or conflicts with.
 *
 * It meets one dependency after another, first those that leave no choice. Where one cannot be met, it knows which of
 * the chosen packages are to blame, and goes back to the latest of those. Choices in between had no part in the failure,
 * so trying their other options would only repeat it.
 */
import type { Deb } from '../deb/control';

/** A closure of 1,000 packages with no wrong choice takes 1,000. */
const MAX_STEPS = 50_000;

export interface Problem {
  top: Deb;
  /** The packages that could meet each of a package's dependencies, the best first. */
  needsOf(deb: Deb): Need[];
  /** The packages that it breaks or conflicts with. */
  ruledOutBy(deb: Deb): Deb[];
}

export interface Need {
  owner: Deb;
  options: Deb[];
  /** A Recommends, which is passed over if it cannot be met. */
  isOptional: boolean;
}

/** The chosen packages that cannot all stay. */
type Blame = Set<Deb>;

class Search {
  readonly #problem: Problem;
  readonly #chosen = new Map<string, Deb>();
  /** The other direction of `ruledOutBy`, for the packages that have been chosen at some time. */
  readonly #opponents = new Map<Deb, Set<Deb>>();
  #steps = 0;

  constructor(problem: Problem) {
    this.#problem = problem;
  }

  run(): Deb[] | undefined {
    const blame = this.#take(this.#problem.top, []);
    return blame ? undefined : [...this.#chosen.values()];
  }

  #isChosen(deb: Deb): boolean {
    return this.#chosen.get(deb.name) === deb;
  }

  /** The chosen package that stands in the way of this one. */
  #obstacleTo(deb: Deb): Deb | undefined {
    const rival = this.#chosen.get(deb.name) ?? this.#problem.ruledOutBy(deb).find((each) => this.#isChosen(each));
    if (rival) return rival;
    for (const opponent of this.#opponents.get(deb) ?? []) if (this.#isChosen(opponent)) return opponent;
    return undefined;
  }

  /** Lower goes first. A choice between packages waits, since one of them may turn out to be needed anyway. */
  #urgencyOf({ options, isOptional }: Need): number {
    if (isOptional) return 4;
    const possible = options.filter((option) => !this.#obstacleTo(option));
    if (possible.length <= 1) return possible.length;
    return possible.every(({ name }) => name === possible[0]?.name) ? 2 : 3;
  }

  /** Undefined if the package and all open needs could be had. They then stay chosen. */
  #take(deb: Deb, open: Need[]): Blame | undefined {
    // Nothing in particular is to blame, so no other choice is tried.
    if (++this.#steps > MAX_STEPS) return new Set();
    this.#chosen.set(deb.name, deb);
    for (const other of this.#problem.ruledOutBy(deb))
      this.#opponents.set(other, (this.#opponents.get(other) ?? new Set<Deb>()).add(deb));
    const isUnmet = ({ options }: Need): boolean => !options.some((option) => this.#isChosen(option));
    const blame = this.#meet([...open, ...this.#problem.needsOf(deb)].filter(isUnmet));
    if (blame) this.#chosen.delete(deb.name);
    return blame;
  }

  #meet(open: Need[]): Blame | undefined {
    const urgencies = open.map((each) => this.#urgencyOf(each));
    const need = open[urgencies.indexOf(Math.min(...urgencies))];
    if (!need) return undefined;
    const others = open.filter((each) => each !== need);
    const blame: Blame = new Set([need.owner]);
    for (const option of need.options) {
      const obstacle = this.#obstacleTo(option);
      const failure = obstacle ? new Set([obstacle, option]) : this.#take(option, others);
      if (!failure?.delete(option)) return failure;
      for (const culprit of failure) blame.add(culprit);
    }
    return need.isOptional ? this.#meet(others) : blame;
  }
}

/** Undefined if there is no such closure, or if the search has gone on for too long. */
export function searchClosure(problem: Problem): Deb[] | undefined {
  return new Search(problem).run();
}
