/** Tells when the clients that may have read an index have finished with it. */
import type { ServerResponse } from 'node:http';

/** A client that has had no request open for this long has finished. */
export const PAUSE_MS = 5000;

interface Visit {
  began: number;
  open: number;
  lastSeen: number;
}

/** A visit is a run of requests from one address. */
export class Visits {
  readonly #byAddress = new Map<string | undefined, Visit>();

  add(response: ServerResponse): void {
    const address = response.req.socket.remoteAddress;
    const visit = this.#byAddress.get(address) ?? this.#begin(address);
    visit.open++;
    response.once('close', () => {
      visit.open--;
      visit.lastSeen = Date.now();
    });
  }

  /** Whether a visit that began by this time still goes on. */
  goOnSince(time: number): boolean {
    return [...this.#byAddress.values()].some(({ began }) => began <= time);
  }

  #begin(address: string | undefined): Visit {
    const visit = { began: Date.now(), open: 0, lastSeen: Date.now() };
    const timer = setInterval(() => {
      if (visit.open > 0 || Date.now() - visit.lastSeen < PAUSE_MS) return;
      clearInterval(timer);
      this.#byAddress.delete(address);
    }, PAUSE_MS / 5);
    timer.unref();
    this.#byAddress.set(address, visit);
    return visit;
  }
}
