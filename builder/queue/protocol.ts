/** What a coordinator and its workers say to each other, through Redis and over HTTP. */
import type { ConnectionOptions } from 'bullmq';
import { explain, messageOf, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import * as z from '../../base/zod';
import { FileGoneError } from '../../debian/archive/client';
import type { AnsweredWish } from '../../debian/offer';
import { markSchema, offerSchema } from '../../mirror/format/debian-offer';
import { suiteSchema } from '../../store/generations';
import { debSchema, fullNameSchema } from '../../store/manifest';
import { planSchema } from '../recipe/plan';

const loadBullmq = lazy<typeof import('bullmq')>(() => require('bullmq'));
const loadIoredis = lazy<typeof import('ioredis')>(() => require('ioredis'));

export const QUEUE = 'ropkg';

/** Where the coordinator is, the key of its repository, and the token that it takes results with. */
const contact = { format: z.literal(1), url: z.string(), key: z.string(), token: z.string() };

export const jobSchema = z.discriminatedUnion('kind', [
  z.object({ ...contact, kind: z.literal('build'), plan: planSchema }),
  z.object({
    ...contact,
    kind: z.literal('import'),
    query: z.string(),
    arch: z.optional(z.string()),
    fullName: fullNameSchema,
  }),
  // `wish` is the query by which a client asks for it.
  z.object({
    ...contact,
    kind: z.literal('wish'),
    suite: suiteSchema,
    offer: offerSchema,
    wish: z.string(),
    knownDebs: z.array(debSchema),
  }),
]);

export type Job = z.infer<typeof jobSchema>;

export type WishJob = Extract<Job, { kind: 'wish' }>;

/** What a wish has come to. `converted` are the packages that had to be converted for it. */
export const madeSchema = z.object({ fullName: fullNameSchema, mark: markSchema, converted: z.array(fullNameSchema) });

export type Made = z.infer<typeof madeSchema>;

export function toMade({ fullName, mark, result }: AnsweredWish): Made {
  return { fullName, mark, converted: result.converted.map((each) => each.fullName) };
}

/** An error on its way to another process. */
export type Failure = Pick<RopkgError, 'code' | 'message' | 'hint' | 'output'> & { retryable?: boolean };

export function toFailure(error: unknown): Failure {
  const stack = error instanceof Error ? error.stack?.split('\n') : undefined;
  const { code, message, hint, output, retryable } =
    explain(error) ?? new RopkgError('tool-failed', `a bug in ropkg: ${messageOf(error)}`, { output: stack });
  // An archive that is being updated lacks files for a while.
  return { code, message, hint, output, retryable: retryable || error instanceof FileGoneError };
}

export function fromFailure(failure: Failure, worker?: string): RopkgError {
  return new RopkgError(failure.code, worker ? `${failure.message} (on ${worker})` : failure.message, failure);
}

/** A build that fails is a result too. Only a worker that dies has its job taken up by another. */
export interface JobResult {
  worker: string;
  error?: Failure;
  log?: string;
  /** For a wish. It has neither this nor an error if the worker sees another state of the suite. */
  made?: Made | undefined;
}

export const blobRoute = (digest: string): string => `/work/blobs/${digest}`;
/** The body of a PUT is the manifest on one line, then the image. */
export const packageRoute = (fullName: string): string => `/work/packages/${fullName}`;

export const manifestRoute = (fullName: string): string => `/work/manifests/${fullName}`;
export const imageRoute = (fullName: string): string => `/work/images/${fullName}`;
/** A POST asks for the right to convert a package, or keeps it, and is answered with a `Claim`. */
export const claimRoute = (fullName: string): string => `/work/claims/${fullName}`;

/** `stored` if the coordinator has the package and its closure, and `taken` if another job is converting it. */
export type Claim = 'stored' | 'taken' | 'granted';

/** A job whose worker has been silent for this long goes to another, and so do its claims. */
export const LOCK_MS = 15_000;

export function bullmq(): typeof import('bullmq') {
  return loadBullmq();
}

/** Tries the server once, so that a wrong address is an error and not an endless wait. */
export async function connectTo(address: string): Promise<ConnectionOptions> {
  if (!/^rediss?:\/\//.test(address) || !URL.canParse(address))
    throw new RopkgError('usage', '--queue must be a redis:// or rediss:// URL');
  const { Redis } = loadIoredis();
  const probe = new Redis(address, { lazyConnect: true, retryStrategy: (): null => null, connectTimeout: 5000 });
  let cause: unknown;
  probe.on('error', (error) => {
    cause ??= error;
  });
  try {
    await probe.connect();
    await probe.ping();
    return { url: address };
  } catch (error) {
    throw new RopkgError('network', `cannot reach Redis at ${new URL(address).host}: ${messageOf(cause ?? error)}`, {
      cause: cause ?? error,
    });
  } finally {
    probe.disconnect();
  }
}
