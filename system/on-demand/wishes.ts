/** Makes each wish once however many ask, and remembers for a while what came of it. */
import { explain, messageOf, RopkgError } from '../../base/errors';
import { keyOfWish, type Wish } from '../../mirror/format/debian-offer';

/** For a client that was between two requests when its wish was made. */
const SUCCESS_MS = 30_000;
/** After a fault of the server's. It doubles with each further one. */
const FIRST_PAUSE_MS = 2000;
const LONGEST_PAUSE_MS = 600_000;
const MAX_REMEMBERED = 10_000;

/** Other codes stand for the network, the disk or the machine. */
const FAULTS_OF_PACKAGES = ['not-found', 'invalid', 'too-large', 'too-new', 'tool-failed', 'usage'];

export type Outcome = { fullName: string } | { error: RopkgError };

interface Remembered {
  outcome: Outcome;
  /** Of the suite, when the outcome came. */
  state: string;
  until: number;
  faults: number;
}

export interface WishOptions {
  /** How many may be under way or waiting. */
  limit: number;
  /** Resolves to the full name, once the index has it. */
  make(wish: Wish): Promise<string>;
  isListed(fullName: string): boolean;
  state(): string;
}

/** Whether the same wish would fail again, for as long as the suite stays as it is. */
export function isFaultOfPackage({ code, retryable }: RopkgError): boolean {
  return !retryable && FAULTS_OF_PACKAGES.includes(code);
}

export class Wishes {
  readonly #options: WishOptions;
  readonly #open = new Map<string, { since: number; outcome: Promise<Outcome> }>();
  readonly #remembered = new Map<string, Remembered>();

  constructor(options: WishOptions) {
    this.#options = options;
  }

  get openCount(): number {
    return this.#open.size;
  }

  /** When it was first asked for. Undefined unless it waits or is under way. */
  openSince(wish: Wish): number | undefined {
    return this.#open.get(keyOfWish(wish))?.since;
  }

  /** Undefined if the queue is full. */
  ask(wish: Wish): Promise<Outcome> | undefined {
    const key = keyOfWish(wish);
    const known = this.#open.get(key)?.outcome ?? this.#recall(key);
    if (known) return Promise.resolve(known);
    if (this.#open.size >= this.#options.limit) return undefined;
    const making = this.#make(key, wish);
    this.#open.set(key, { since: Date.now(), outcome: making });
    return making;
  }

  #recall(key: string): Outcome | undefined {
    const known = this.#remembered.get(key);
    if (!known || known.until < Date.now() || known.state !== this.#options.state()) return undefined;
    const { outcome } = known;
    return 'error' in outcome || this.#options.isListed(outcome.fullName) ? outcome : undefined;
  }

  async #make(key: string, wish: Wish): Promise<Outcome> {
    const stateBefore = this.#options.state();
    const outcome = await this.#options.make(wish).then(
      (fullName): Outcome => ({ fullName }),
      (error: unknown): Outcome => ({ error: explain(error) ?? new RopkgError('system', messageOf(error)) }),
    );
    this.#open.delete(key);
    // If the suite has changed meanwhile, a failure may be that of the old one.
    this.#remember(key, outcome, 'error' in outcome ? stateBefore : this.#options.state());
    return outcome;
  }

  #remember(key: string, outcome: Outcome, state: string): void {
    let lifetime = SUCCESS_MS;
    let faults = 0;
    if ('error' in outcome && isFaultOfPackage(outcome.error)) lifetime = Number.POSITIVE_INFINITY;
    else if ('error' in outcome) {
      faults = (this.#remembered.get(key)?.faults ?? 0) + 1;
      lifetime = Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (faults - 1));
    }
    this.#remembered.delete(key);
    this.#remembered.set(key, { outcome, state, until: Date.now() + lifetime, faults });
    const [oldest = key] = this.#remembered.keys();
    if (this.#remembered.size > MAX_REMEMBERED) this.#remembered.delete(oldest);
  }
}
