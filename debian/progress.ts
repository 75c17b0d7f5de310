/** One bar for work that overlaps and grows: the downloads while there are any, and the conversions otherwise. */
import type { Report } from '../base/events';

/** The bar shows the first of these that has work left. */
const KINDS = ['fetching', 'downloading', 'unpacking', 'converting'] as const;
type Kind = (typeof KINDS)[number];

const PHASES = {
  fetching: { label: 'Fetching from Debian', unit: 'bytes' },
  downloading: { label: 'Downloading', unit: 'items' },
  unpacking: { label: 'Unpacking', unit: 'items' },
  converting: { label: 'Converting', unit: 'items' },
} as const;

interface Count {
  total: number;
  done: number;
}

export class ImportProgress {
  readonly report: Report;
  readonly #counts: Record<Kind, Count> = {
    fetching: { total: 0, done: 0 },
    downloading: { total: 0, done: 0 },
    unpacking: { total: 0, done: 0 },
    converting: { total: 0, done: 0 },
  };
  #shown: (Count & { kind: Kind }) | undefined;

  constructor(report: Report) {
    this.report = report;
  }

  expect(kind: Kind, amount: number): void {
    this.#counts[kind].total += amount;
  }

  advance(kind: Kind, amount: number, item = ''): void {
    const count = this.#counts[kind];
    count.done += amount;
    if (kind !== KINDS.find((each) => this.#counts[each].done < this.#counts[each].total)) return;
    const shown = this.#shown?.kind === kind && this.#shown.total === count.total ? this.#shown : undefined;
    if (!shown) this.report({ type: 'phase', ...PHASES[kind], total: count.total });
    this.report({ type: 'advance', amount: count.done - (shown?.done ?? 0), item });
    this.#shown = { kind, ...count };
  }

  end(): void {
    if (this.#shown) this.report({ type: 'done' });
  }
}
