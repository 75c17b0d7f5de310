/** Tries a request again after a failure that may pass. Every client of a server goes through this module. */
import { debug } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { StatusError } from './request';

/** The pause before the second and the third try. */
const BACK_OFF_MS = [200, 800];
/** The most that the waits for one request, which servers have asked for with Retry-After, may add up to. */
export const MAX_WAITING_MS: number = 120_000;
const MAX_IMPATIENT_WAITING_MS = 10_000;
/** A server that keeps asking for no wait at all must use up the time too. */
const MIN_WAIT_MS = 1000;
/** A server that has held a request this long has made the client wait already. */
const HELD_MS = 500;

/** What is known of a server. Its requests share this, so when it asks one to wait, the others wait too. */
export class Server {
  /** For messages. */
  readonly address: string;
  failures = 0;
  /** It has asked not to be sent requests before this time. */
  busyUntil = 0;

  constructor(address: string) {
    this.address = address;
  }
}

export interface RetryOptions {
  /** Is told when a server asks for a wait. */
  report?: Report | undefined;
  signal?: AbortSignal | undefined;
  /** Bytes fetched so far. A try that gains some is not counted, so a long download survives many cuts. */
  progress?: (() => number) | undefined;
  /** For a question that can go without an answer: try again only if the server asks for a short wait. */
  impatient?: boolean | undefined;
  /** The most that the waits which a server asks for may add up to, in place of the usual time. */
  maxWaitingMs?: number | undefined;
}

export interface Outcome<Kind extends Server, Result> {
  /** Undefined if every server has failed. */
  success: { server: Kind; result: Result } | undefined;
  /** The last error of each server that has had one. */
  failures: Map<Kind, RopkgError>;
}

/** The milliseconds that a Retry-After header asks for, as seconds or as a date in any of HTTP's three forms. */
export function parseRetryAfter(header: string, now: number): number | undefined {
  const value = header.trim();
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  if (!/^[a-z]{3,9},? .*\d\d:\d\d:\d\d (GMT|\d{4})$/i.test(value)) return undefined;
  // The oldest form names no time zone, and means GMT.
  const time = Date.parse(value.endsWith('GMT') ? value : `${value} GMT`);
  return Number.isNaN(time) ? undefined : Math.max(0, time - now);
}

/** Looks through the causes too, since a client may have put the server's answer in its own words. */
function askedWait(error: unknown, tookMs: number): number | undefined {
  if (!(error instanceof RopkgError && error.retryable)) return undefined;
  if (!(error instanceof StatusError)) return askedWait(error.cause, tookMs);
  const wait = parseRetryAfter(error.retryAfter ?? '', Date.now());
  return wait === undefined || tookMs >= HELD_MS ? wait : Math.max(MIN_WAIT_MS, wait);
}

function tooBusy(error: RopkgError, wait: number): RopkgError {
  return new RopkgError('network', `${error.message}, and asks to wait another ${Math.ceil(wait / 1000)} s`, {
    hint: 'try again later, or use another mirror.',
    cause: error,
  });
}

/** Ends early if the signal is given. */
async function pause(milliseconds: number, signal: AbortSignal | undefined): Promise<void> {
  const timers = process.getBuiltinModule('node:timers/promises');
  await timers.setTimeout(milliseconds, undefined, { signal }).catch((error: unknown) => {
    if (!signal?.aborted) throw error;
  });
}

function markBusy(server: Server, wait: number, report: Report | undefined): void {
  const now = Date.now();
  if (server.busyUntil < now && wait > 0)
    report?.({ type: 'note', message: `${server.address} is busy; asking again in ${Math.ceil(wait / 1000)} s` });
  server.busyUntil = Math.max(server.busyUntil, now + wait);
}

/**
 * Tries servers that have the same files, in rounds, until one succeeds. In each round, those that have failed least go
 * first. A server is left out once its error is one that would not pass. `subject` is for the debug log.
 */
export async function tryServers<Kind extends Server, Result>(
  servers: Kind[],
  subject: string,
  attempt: (server: Kind) => Promise<Result>,
  { report, signal, progress = (): number => 0, impatient, maxWaitingMs }: RetryOptions = {},
): Promise<Outcome<Kind, Result>> {
  const failures = new Map<Kind, RopkgError>();
  const backOff = impatient ? [] : BACK_OFF_MS;
  let waitingLeft = maxWaitingMs ?? (impatient ? MAX_IMPATIENT_WAITING_MS : MAX_WAITING_MS);
  let candidates = servers;
  let reached = progress();
  let failedRounds = 0;
  let last: { server: Kind; error: RopkgError } | undefined;
  for (;;) {
    let wasAskedToWait = false;
    for (const server of candidates.toSorted((a, b) => a.failures - b.failures)) {
      if (last) {
        const step = `${last.error.message}; ${server === last.server ? 'trying again at' : 'changing to the mirror'}`;
        debug('request', () => `${subject}: ${step} ${server.address}`);
      }
      if (server.busyUntil > Date.now()) await pause(server.busyUntil - Date.now(), signal);
      const startedAt = Date.now();
      try {
        return { success: { server, result: await attempt(server) }, failures };
      } catch (error) {
        if (!(error instanceof RopkgError) || signal?.aborted) throw error;
        const wait = askedWait(error, Date.now() - startedAt);
        const isTooLong = wait !== undefined && wait > waitingLeft;
        if (wait !== undefined && !isTooLong) {
          // With several servers, the next one is asked at once, so there is no wait to announce.
          markBusy(server, wait, servers.length === 1 ? report : undefined);
          waitingLeft -= Math.max(MIN_WAIT_MS, wait);
          wasAskedToWait = true;
        }
        last = { server, error: isTooLong ? tooBusy(error, wait) : error };
        server.failures++;
        failures.set(server, last.error);
      }
    }
    candidates = candidates.filter((server) => failures.get(server)?.retryable);
    if (candidates.length === 0) return { success: undefined, failures };
    if (progress() > reached) {
      reached = progress();
      failedRounds = 0;
    } else if (!wasAskedToWait) {
      const delay = backOff[failedRounds++];
      if (delay === undefined) return { success: undefined, failures };
      await pause(delay, signal);
    }
  }
}

const serversByOrigin = new Map<string, Server>();

/** Repeats a step that sends requests to the server of `url`. If it never succeeds, its last error is thrown. */
export async function withRetries<Result>(
  url: URL,
  attempt: () => Promise<Result>,
  options: RetryOptions = {},
): Promise<Result> {
  const server = serversByOrigin.get(url.origin) ?? new Server(url.origin);
  serversByOrigin.set(url.origin, server);
  const { success, failures } = await tryServers([server], url.pathname, attempt, options);
  if (!success) throw failures.get(server);
  return success.result;
}
