import { debug } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { parseLocation, showUrl } from '../transport';
import { basicAuthorization, loginOf, withLogin } from '../transport/logins';
import { RangeIgnored, StatusError } from '../transport/request';

/** Pauses before each round of tries, in milliseconds. */
const BACK_OFF = [0, 200, 800];
/** The most that the waits for one file, which servers have asked for with Retry-After, may add up to. */
const MAX_WAITING_MS = 120_000;
const MIN_WAIT_MS = 1000;

/** Where one file is on one mirror. */
export interface Target {
  url: URL;
  authorization: string | undefined;
}

export interface TryOptions {
  signal?: AbortSignal | undefined;
  /** Bytes fetched so far. A try that gains some is not counted, so a long download survives many cuts. */
  progress?: () => number;
}

interface Mirror {
  base: URL;
  authorization: string | undefined;
  failures: number;
  /** It has asked not to be sent requests before this time. */
  busyUntil: number;
}

interface Failure {
  mirror: Mirror;
  error: RopkgError;
}

function toMirror(location: string, token: string | undefined): Mirror {
  const url = parseLocation(location);
  const login = loginOf(url);
  const authorization = login ? basicAuthorization(login) : token && `Bearer ${token}`;
  return { base: withLogin(url, undefined), authorization, failures: 0, busyUntil: 0 };
}

function logNextTry(path: string, { mirror, error }: Failure, next: Mirror): void {
  const step = next === mirror ? 'trying again at' : 'changing to the mirror';
  debug('request', () => `${path}: ${error.message}; ${step} ${showUrl(next.base)}`);
}

function tooBusy(error: StatusError, wait: number): RopkgError {
  return new RopkgError('network', `${error.message}, and asks to wait another ${Math.ceil(wait / 1000)} s`, {
    hint: 'try again later, or use another mirror.',
    cause: error,
  });
}

/** S3 and its like read a plus in a path as a space. */
function targetOn({ base, authorization }: Mirror, path: string): Target {
  return { url: new URL(path.replaceAll('+', '%2B'), base), authorization };
}

/** Ends early if the signal is given. */
function pause(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  const timers = process.getBuiltinModule('node:timers/promises');
  return timers.setTimeout(milliseconds, undefined, { signal }).catch((error: unknown) => {
    if (!signal?.aborted) throw error;
  });
}

/** The copies of one repository, tried in turn. One that has failed goes behind those that have not. */
export class Mirrors {
  readonly #mirrors: Mirror[];
  readonly #report: Report;

  constructor(locations: string[], token: string | undefined, report: Report) {
    this.#mirrors = locations.map((location) => toMirror(location, token));
    this.#report = report;
  }

  get addresses(): string[] {
    return this.#mirrors.map(({ base }) => showUrl(base));
  }

  get areLocal(): boolean {
    return this.#mirrors.every(({ base }) => base.protocol === 'file:');
  }

  async try<Result>(
    path: string,
    attempt: (target: Target) => Promise<Result>,
    options: TryOptions = {},
  ): Promise<Result> {
    const { signal, progress = (): number => 0 } = options;
    const failures = new Map<Mirror, RopkgError>();
    let candidates = this.#mirrors;
    let reached = progress();
    let last: Failure | undefined;
    let patience = MAX_WAITING_MS;
    for (let round = 0; round < BACK_OFF.length && candidates.length > 0; round++) {
      if (round > 0) await pause(BACK_OFF[round] as number, signal);
      const patienceBefore = patience;
      for (const mirror of candidates.toSorted((a, b) => a.failures - b.failures)) {
        if (last) logNextTry(path, last, mirror);
        if (mirror.busyUntil > Date.now()) await pause(mirror.busyUntil - Date.now(), signal);
        try {
          const result = await attempt(targetOn(mirror, path));
          this.#warnOfFailures(failures, mirror);
          return result;
        } catch (error) {
          if (!(error instanceof RopkgError) || signal?.aborted) throw error;
          mirror.failures++;
          last = { mirror, error };
          if (error instanceof StatusError && error.retryAfter !== undefined) {
            const wait = Math.max(MIN_WAIT_MS, error.retryAfter);
            if (wait > patience) last.error = tooBusy(error, wait);
            else patience -= this.#leaveAlone(mirror, wait);
          }
          failures.set(mirror, last.error);
        }
      }
      candidates = candidates.filter((mirror) => failures.get(mirror)?.retryable);
      if (progress() > reached) {
        reached = progress();
        round = -1;
      } else if (patience < patienceBefore) round--;
    }
    throw this.#summarize(path, failures);
  }

  /** Returns `wait`. Other downloads wait too. */
  #leaveAlone(mirror: Mirror, wait: number): number {
    if (mirror.busyUntil < Date.now() && this.#mirrors.length === 1) {
      const message = `${showUrl(mirror.base)} is busy; asking again in ${Math.ceil(wait / 1000)} s`;
      this.#report({ type: 'note', message });
    }
    mirror.busyUntil = Math.max(mirror.busyUntil, Date.now() + wait);
    return wait;
  }

  #warnOfFailures(failures: Map<Mirror, RopkgError>, good: Mirror): void {
    for (const [mirror, error] of failures) {
      if (mirror === good || mirror.failures > 1 || error instanceof RangeIgnored) continue;
      this.#report({ type: 'warning', message: `passed over the mirror ${showUrl(mirror.base)}: ${error.message}` });
    }
  }

  /** A mirror that answered wrongly says more than one that did not answer. */
  #summarize(path: string, failures: Map<Mirror, RopkgError>): RopkgError {
    const isUnanswered = ({ error }: Failure): number => Number(error.code === 'network');
    const all = [...failures]
      .map(([mirror, error]): Failure => ({ mirror, error }))
      .sort((a, b) => isUnanswered(a) - isUnanswered(b));
    const rangeless = all.find(({ error }) => error instanceof RangeIgnored);
    if (rangeless) return rangeless.error;
    const { mirror, error } = all[0] as Failure;
    const rest = all
      .slice(1)
      .map((other) => `; ${showUrl(other.mirror.base)}: ${other.error.message}`)
      .join('');
    const hint =
      error.code === 'network'
        ? 'check the address and the network, then try again.'
        : 'the mirror may be damaged; try another.';
    return error.reworded(error.message + rest, {
      from: showUrl(new URL(path, mirror.base)),
      hint: error.hint ?? hint,
    });
  }
}
