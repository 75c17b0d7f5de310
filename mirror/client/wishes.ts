/** Asks a server that converts on demand for a package, and waits until it has made it. */
import { type ErrorCode, ignoring, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { parseJson } from '../../base/formats';
import { plain } from '../../base/text/text';
import { madeSchema, pathOfWish, refusalSchema, STATUS, type Wish } from '../format/debian-offer';
import { getReply, type Reply } from '../transport';
import { StatusError } from '../transport/request';
import { MAX_WAITING_MS, type RetryOptions, Server, tryServers } from '../transport/retry';
import type { IndexedRepository } from './indexed';

const MAX_REPLY = 64 * 1024;
/** The largest closures take minutes to convert. A server that is still at it after this is taken to be stuck. */
const MAX_MAKING_MS = 15 * 60_000;

/** The codes that say something of a package. Any other would be taken for a fault of this machine's. */
const REFUSAL_CODES: ErrorCode[] = ['not-found', 'invalid', 'too-large', 'damaged', 'tool-failed'];

export type WishOutcome =
  | { kind: 'made'; fullName: string }
  | { kind: 'unknown' | 'unconvertible'; code: ErrorCode; message: string; hint: string | undefined };

export interface WishOptions {
  arch: string;
  report: Report;
  signal: AbortSignal;
  /** Is called each time that the server says it is still at work. */
  onMaking(): void;
}

/** Asks again for as long as the reply has this status and a Retry-After. */
async function whileStatus(
  status: number,
  address: string,
  ask: () => Promise<Reply>,
  options: RetryOptions,
): Promise<Reply> {
  // Each wish has its own server record, so that the wait for one holds up no other request.
  const server = new Server(address);
  const attempt = async (): Promise<Reply> => {
    const reply = await ask().catch((error: unknown) => {
      throw error instanceof RopkgError ? error.reworded(error.message, { retryable: false }) : error;
    });
    if (reply.status !== status) return reply;
    throw new StatusError(status, { retryAfter: reply.retryAfter ?? '1' });
  };
  const { success, failures } = await tryServers([server], 'a wish', attempt, { ...options, impatient: true });
  if (!success) throw failures.get(server);
  return success.result;
}

function outcomeOf({ status, body }: Reply): WishOutcome {
  const text = body.toString();
  if (status === STATUS.made) return { kind: 'made', fullName: parseJson('its answer', madeSchema, text).fullName };
  const refusal = ignoring(['invalid'], () => parseJson('its answer', refusalSchema, text).error);
  const message = refusal && plain(refusal.message);
  if (message && (status === STATUS.unknown || status === STATUS.unconvertible)) {
    const kind = status === STATUS.unknown ? 'unknown' : 'unconvertible';
    const code = REFUSAL_CODES.find((each) => each === refusal?.code) ?? 'invalid';
    return { kind, code, message, hint: refusal?.hint && plain(refusal.hint) };
  }
  throw new RopkgError('network', `the server answered ${status}${message ? `: ${message}` : ''}`);
}

export async function askFor(repository: IndexedRepository, wish: Wish, options: WishOptions): Promise<WishOutcome> {
  const { arch, report, signal, onMaking } = options;
  const ask = async (): Promise<Reply> => {
    const reply = await repository.mirrors.try(
      pathOfWish(wish, arch),
      (target) => getReply({ ...target, limit: MAX_REPLY, revalidate: true, signal }),
      { signal },
    );
    if (reply.status === STATUS.making) onMaking();
    return reply;
  };
  const queued = (): Promise<Reply> =>
    whileStatus(STATUS.full, repository.label, ask, { report, signal, maxWaitingMs: MAX_WAITING_MS });
  return outcomeOf(await whileStatus(STATUS.making, repository.label, queued, { signal, maxWaitingMs: MAX_MAKING_MS }));
}
