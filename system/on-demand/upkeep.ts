/** Decides when a mirror is tidied, and when the files of evicted packages may go. */
import { messageOf } from '../../base/errors';
import type { Report } from '../../base/events';
import { plural } from '../../base/text/text';
import { LEAVING_MS } from '../../mirror/serve/followed';
import { Visits } from '../../mirror/serve/visits';
import type { Tidied, TidyOrder } from './tasks';

const SHORTEST_PAUSE_MS = 1000;
const PAUSE_AFTER_FAILURE_MS = 30_000;
/** Conversions cannot be listed while the index is being tidied, so that may take only a small share of the time. */
const PAUSE_PER_DURATION = 20;

export interface UpkeepOptions {
  /** Resolves when the index without the evicted packages is being served. */
  tidy(order: TidyOrder): Promise<Tidied>;
  report: Report;
}

export class Upkeep {
  readonly visits = new Visits();
  readonly #options: UpkeepOptions;
  #evictions: { time: number; fullNames: string[] }[] = [];
  #pause = SHORTEST_PAUSE_MS;
  #isWanted = false;
  #isClosed = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: UpkeepOptions) {
    this.#options = options;
  }

  /** The packages that have been evicted, and are still in the store. */
  get leaving(): string[] {
    return this.#evictions.flatMap(({ fullNames }) => fullNames);
  }

  /** Call it after each change. */
  request(): void {
    this.#isWanted = true;
    this.#schedule(this.#pause);
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #schedule(milliseconds: number): void {
    if (!this.#isClosed) this.#timer ??= setTimeout(() => this.#turn(), milliseconds);
  }

  async #turn(): Promise<void> {
    const due = this.#evictions.filter(({ time }) => !this.visits.goOnSince(time) || Date.now() - time > LEAVING_MS);
    let pause = SHORTEST_PAUSE_MS;
    if (this.#isWanted || due.length > 0) {
      await this.#tidy(due);
      pause = this.#pause;
    }
    this.#timer = undefined;
    if (this.#isWanted || this.#evictions.length > 0) this.#schedule(pause);
  }

  async #tidy(due: { fullNames: string[] }[]): Promise<void> {
    const { tidy, report } = this.#options;
    const staying = this.#evictions.filter((eviction) => !due.includes(eviction));
    const leaving = staying.flatMap(({ fullNames }) => fullNames);
    // One that was asked for and evicted again waits for the clients of that time too.
    const waiting = new Set(leaving);
    const doomed = due.flatMap(({ fullNames }) => fullNames).filter((fullName) => !waiting.has(fullName));
    this.#isWanted = false;
    try {
      const { evicted, isUnfinished, milliseconds } = await tidy({ leaving, doomed });
      this.#evictions = evicted.length > 0 ? [...staying, { time: Date.now(), fullNames: evicted }] : staying;
      this.#isWanted ||= isUnfinished;
      this.#pause = Math.max(SHORTEST_PAUSE_MS, PAUSE_PER_DURATION * milliseconds);
      if (evicted.length > 0) report({ type: 'note', message: `evicted ${plural(evicted.length, 'package')}` });
    } catch (error) {
      this.#isWanted = true;
      this.#pause = PAUSE_AFTER_FAILURE_MS;
      if (!this.#isClosed) report({ type: 'warning', message: `cannot tidy the repository: ${messageOf(error)}` });
    }
  }
}
