/** What a coordinator and its workers say to each other, through Redis and over HTTP. */
import type { ConnectionOptions } from 'bullmq';
import { messageOf, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import * as z from '../../base/zod';
import { fullNameSchema } from '../../store/manifest';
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
]);

export type Job = z.infer<typeof jobSchema>;

/** A build that fails is a result too. Only a worker that dies has its job taken up by another. */
export interface JobResult {
  worker: string;
  error?: Pick<RopkgError, 'code' | 'message' | 'hint' | 'output'>;
  log?: string;
}

export const blobRoute = (digest: string): string => `/work/blobs/${digest}`;
/** The body of a PUT is the manifest on one line, then the image. */
export const packageRoute = (fullName: string): string => `/work/packages/${fullName}`;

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
