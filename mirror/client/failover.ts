import type { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { parseLocation, showUrl } from '../transport';
import { basicAuthorization, loginOf, withLogin } from '../transport/logins';
import { RangeIgnored } from '../transport/request';
import { type RetryOptions, Server, tryServers } from '../transport/retry';

/** Where one file is on one mirror. */
export interface Target {
  url: URL;
  authorization: string | undefined;
  stallSeconds?: number | undefined;
}

export type TryOptions = Pick<RetryOptions, 'signal' | 'progress'>;

class Mirror extends Server {
  readonly base: URL;
  readonly #authorization: string | undefined;

  constructor(url: URL, token: string | undefined) {
    super(showUrl(url));
    const login = loginOf(url);
    this.base = withLogin(url, undefined);
    this.#authorization = login ? basicAuthorization(login) : token && `Bearer ${token}`;
  }

  /** S3 and its like read a plus in a path as a space. */
  target(path: string): Target {
    return { url: new URL(path.replaceAll('+', '%2B'), this.base), authorization: this.#authorization };
  }
}

/** One error for all mirrors. A mirror that answered wrongly says more than one that did not answer, so it comes first. */
function summarize(path: string, failures: Map<Mirror, RopkgError>): RopkgError {
  const rangeless = [...failures.values()].find((error) => error instanceof RangeIgnored);
  if (rangeless) return rangeless;
  const isUnanswered = (error: RopkgError): number => Number(error.code === 'network');
  const [first, ...others] = [...failures].sort(([, a], [, b]) => isUnanswered(a) - isUnanswered(b));
  if (!first) throw new Error('a repository has no address');
  const [mirror, error] = first;
  const rest = others.map(([other, { message }]) => `; ${other.address}: ${message}`).join('');
  const hint =
    error.code === 'network'
      ? 'check the address and the network, then try again.'
      : 'the mirror may be damaged; try another.';
  return error.reworded(error.message + rest, { from: showUrl(new URL(path, mirror.base)), hint: error.hint ?? hint });
}

/** The copies of one repository, tried in turn. One that has failed goes behind those that have not. */
export class Mirrors {
  readonly #mirrors: Mirror[];
  readonly #report: Report;
  readonly #stallSeconds: number | undefined;
  #outage: RopkgError | undefined;

  /**
   * `stallSeconds` is for a repository that the caller can do without. Each request then gets one short try, and after
   * a failure of the network all later ones fail at once.
   */
  constructor(locations: string[], token: string | undefined, report: Report, stallSeconds?: number) {
    this.#stallSeconds = stallSeconds;
    this.#mirrors = locations.map((location) => new Mirror(parseLocation(location), token));
    this.#report = report;
  }

  get addresses(): string[] {
    return this.#mirrors.map(({ address }) => address);
  }

  get areLocal(): boolean {
    return this.#mirrors.every(({ base }) => base.protocol === 'file:');
  }

  async try<Result>(
    path: string,
    attempt: (target: Target) => Promise<Result>,
    options: TryOptions = {},
  ): Promise<Result> {
    if (this.#outage) throw this.#outage;
    const stallSeconds = this.#stallSeconds;
    const isDispensable = stallSeconds !== undefined;
    const retrying: RetryOptions = isDispensable
      ? { signal: options.signal, impatient: true, maxWaitingMs: 0 }
      : { ...options, report: this.#report };
    const attemptAt = (mirror: Mirror): Promise<Result> => attempt({ ...mirror.target(path), stallSeconds });
    const { success, failures } = await tryServers(this.#mirrors, path, attemptAt, retrying);
    if (!success) {
      const error = summarize(path, failures);
      if (isDispensable && error.code === 'network' && !(error instanceof RangeIgnored)) this.#outage = error;
      throw error;
    }
    this.#warnOfFailures(failures, success.server);
    return success.result;
  }

  #warnOfFailures(failures: Map<Mirror, RopkgError>, good: Mirror): void {
    for (const [mirror, error] of failures) {
      if (mirror === good || mirror.failures > 1 || error instanceof RangeIgnored) continue;
      this.#report({ type: 'warning', message: `passed over the mirror ${mirror.address}: ${error.message}` });
    }
  }
}
