import { awaitedLater } from '../base/async/promises';

/**
 * The tree answers at once or not at all: where it needs something slow, it throws this, and the caller asks again
 * when `ready` resolves. So the usual request pays for no promise, and a slow one holds up no other.
 */
export class NotReady {
  readonly ready: Promise<unknown>;

  constructor(ready: Promise<unknown>) {
    // Some callers go on without what they asked for.
    this.ready = awaitedLater(ready);
  }
}

export async function whenReady<Result>(ask: () => Result): Promise<Result> {
  for (;;) {
    try {
      return ask();
    } catch (error) {
      if (!(error instanceof NotReady)) throw error;
      await error.ready;
    }
  }
}

/** Calls `visit` for every item, so that all that is slow starts at once, and only then throws NotReady. */
export function forAllReady<Item>(items: Iterable<Item>, visit: (item: Item) => void): void {
  const waits: Promise<unknown>[] = [];
  for (const item of items) {
    try {
      visit(item);
    } catch (error) {
      if (!(error instanceof NotReady)) throw error;
      waits.push(error.ready);
    }
  }
  if (waits.length > 0) throw new NotReady(Promise.all(waits));
}
