/** Runs a step when no other import is at the same one. The key is a file's digest, or a group's first full name. */
export type Turns = <Result>(kind: 'fetch' | 'convert', key: string, step: () => Promise<Result>) => Promise<Result>;

/** Tasks that start other tasks. The first failure stops those that have not begun. */
export class Tasks {
  readonly #running = new Set<Promise<void>>();
  #failure: { error: unknown } | undefined;

  add(task: Promise<unknown>): void {
    const watched: Promise<void> = task
      .catch((error: unknown) => {
        this.#failure ??= { error };
      })
      .then(() => void this.#running.delete(watched));
    this.#running.add(watched);
  }

  /** A task calls this before long work. */
  check(): void {
    if (this.#failure) throw this.#failure.error;
  }

  /** Throws only when all have ended, so that the caller can clean up safely. */
  async finish(): Promise<void> {
    while (this.#running.size > 0) await Promise.all(this.#running);
    this.check();
  }
}
