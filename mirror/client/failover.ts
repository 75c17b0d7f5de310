import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { parseLocation, showUrl } from '../transport';
import { RangeIgnored, StatusError } from '../transport/request';

/** Pauses before each round of tries, in milliseconds. */
const BACK_OFF = [0, 200, 800];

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
}

function isTransient(error: RopkgError): boolean {
  if (error instanceof StatusError) return error.status >= 500 || [408, 416, 429].includes(error.status);
  return error.code === 'network' && !(error instanceof RangeIgnored) && error.hint === undefined;
}

function toMirror(location: string, token: string | undefined): Mirror {
  const base = parseLocation(location);
  const login = base.username && `${decodeURIComponent(base.username)}:${decodeURIComponent(base.password)}`;
  [base.username, base.password] = ['', ''];
  const authorization = login ? `Basic ${Buffer.from(login).toString('base64')}` : token && `Bearer ${token}`;
  return { base, authorization, failures: 0 };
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
    for (let round = 0; round < BACK_OFF.length && candidates.length > 0; round++) {
      if (round > 0) await new Promise((resolve) => setTimeout(resolve, BACK_OFF[round]));
      for (const mirror of candidates.toSorted((a, b) => a.failures - b.failures)) {
        try {
          const result = await attempt({ url: new URL(path, mirror.base), authorization: mirror.authorization });
          this.#warnOfFailures(failures, mirror);
          return result;
        } catch (error) {
          if (!(error instanceof RopkgError) || signal?.aborted) throw error;
          failures.set(mirror, error);
          mirror.failures++;
        }
      }
      candidates = candidates.filter((mirror) => isTransient(failures.get(mirror) as RopkgError));
      if (progress() > reached) [reached, round] = [progress(), -1];
    }
    throw this.#summarize(path, failures);
  }

  #warnOfFailures(failures: Map<Mirror, RopkgError>, good: Mirror): void {
    for (const [mirror, error] of failures) {
      if (mirror === good || mirror.failures > 1 || error instanceof RangeIgnored) continue;
      this.#report({ type: 'warning', message: `passed over the mirror ${showUrl(mirror.base)}: ${error.message}` });
    }
  }

  /** A mirror that answered wrongly says more than one that did not answer. */
  #summarize(path: string, failures: Map<Mirror, RopkgError>): RopkgError {
    const all = [...failures].sort(([, a], [, b]) => Number(a.code === 'network') - Number(b.code === 'network'));
    const [[mirror, error], ...others] = all as [[Mirror, RopkgError], ...typeof all];
    const rangeless = all.find(([, each]) => each instanceof RangeIgnored);
    if (rangeless) return rangeless[1];
    const rest = others.map(([other, cause]) => `; ${showUrl(other.base)}: ${cause.message}`).join('');
    const hint =
      error.code === 'network'
        ? 'check the address and the network, then try again.'
        : 'the mirror may be damaged; try another.';
    return new RopkgError(error.code, error.message + rest, {
      from: showUrl(new URL(path, mirror.base)),
      hint: error.hint ?? hint,
    });
  }
}
