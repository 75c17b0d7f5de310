/** One bar for work that overlaps and grows: the downloads while there are any, and the conversions otherwise. */
import type { Report } from '../base/events';

const PHASES = {
  fetching: { label: 'Fetching from Debian', unit: 'bytes' },
  unpacking: { label: 'Unpacking', unit: 'items' },
  converting: { label: 'Converting', unit: 'items' },
} as const;

type Kind = keyof typeof PHASES;

export class ImportProgress {
  readonly #report: Report;
  readonly #counts = new Map(Object.keys(PHASES).map((kind) => [kind as Kind, { total: 0, done: 0 }]));
  #shown: { kind: Kind; total: number; done: number } | undefined;

  constructor(report: Report) {
    this.#report = report;
  }

  expect(kind: Kind, amount: number): void {
    (this.#counts.get(kind) as { total: number }).total += amount;
  }

  advance(kind: Kind, amount: number, item = ''): void {
    (this.#counts.get(kind) as { done: number }).done += amount;
    const [first, count] = [...this.#counts].find(([, { total, done }]) => done < total) ?? [];
    if (first !== kind || !count) return;
    const shown = this.#shown?.kind === kind && this.#shown.total === count.total ? this.#shown : undefined;
    if (!shown) this.#report({ type: 'phase', ...PHASES[kind], total: count.total });
    this.#report({ type: 'advance', amount: count.done - (shown?.done ?? 0), item });
    this.#shown = { kind, ...count };
  }

  end(): void {
    if (this.#shown) this.#report({ type: 'done' });
  }
}
