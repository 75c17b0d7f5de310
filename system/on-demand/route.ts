/** Answers a client's request for a conversion. mirror/format/debian-offer.ts gives the protocol. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { RopkgError } from '../../base/errors';
import { HOLD_MS, parseWish, STATUS, type Wish } from '../../mirror/format/debian-offer';
import type { SuiteNames } from './suite-names';
import { isFaultOfPackage, type Wishes } from './wishes';

const BAD_REQUEST = 400;
const UNAVAILABLE = 503;
const FULL_QUEUE_PAUSE_SECONDS = 5;
const LONGEST_PAUSE_SECONDS = 10;
const PAUSE_SHARE = 0.05;

interface Answer {
  status: number;
  body: object;
  /** In seconds. */
  retryAfter?: number;
}

function refusal(status: number, { code, message, hint }: RopkgError): Answer {
  return { status, body: { error: { code, message, hint } } };
}

/**
 * In seconds. At first there is none, since the request has been held. Later, a crowd that asks without pause would take
 * as much processor time as its conversions, and a pause adds little to a wait that is long anyway.
 */
function pauseAfter(waitedMs: number): number {
  return Math.min(LONGEST_PAUSE_SECONDS, Math.floor((waitedMs / 1000) * PAUSE_SHARE));
}

function readWish(request: IncomingMessage): { wish: Wish; arch: string } | RopkgError {
  try {
    return parseWish(new URLSearchParams(request.url?.replace(/^[^?]*/, '')));
  } catch (error) {
    if (error instanceof RopkgError) return error;
    throw error;
  }
}

async function decide(request: IncomingMessage, suite: SuiteNames, wishes: Wishes): Promise<Answer> {
  const asked = readWish(request);
  if (asked instanceof RopkgError) return refusal(BAD_REQUEST, asked);
  if (asked.arch !== suite.arch)
    return refusal(STATUS.unknown, new RopkgError('not-found', `this mirror converts only for ${suite.arch}`));
  const since = wishes.openSince(asked.wish);
  const unknown = since === undefined ? suite.refusalOf(asked.wish) : undefined;
  if (unknown) return refusal(STATUS.unknown, unknown);
  const making = wishes.ask(asked.wish);
  if (!making) {
    const error = new RopkgError('busy', 'its queue of conversions is full');
    return { ...refusal(STATUS.full, error), retryAfter: FULL_QUEUE_PAUSE_SECONDS };
  }
  const outcome = await Promise.race([making, sleep(HOLD_MS)]);
  if (!outcome) return { status: STATUS.making, body: {}, retryAfter: pauseAfter(Date.now() - (since ?? Date.now())) };
  if ('fullName' in outcome) return { status: STATUS.made, body: outcome };
  return refusal(isFaultOfPackage(outcome.error) ? STATUS.unconvertible : UNAVAILABLE, outcome.error);
}

/** Resolves to the status. */
export async function answerWishRequest(
  request: IncomingMessage,
  response: ServerResponse,
  suite: SuiteNames,
  wishes: Wishes,
): Promise<number> {
  const { status, body, retryAfter } = await decide(request, suite, wishes);
  const text = `${JSON.stringify(body)}\n`;
  const headers = {
    'content-type': 'application/json',
    'content-length': Buffer.byteLength(text),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    ...(retryAfter !== undefined && { 'retry-after': String(retryAfter) }),
  };
  response.writeHead(status, headers).end(text);
  return status;
}
