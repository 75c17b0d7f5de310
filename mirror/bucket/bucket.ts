/** A repository in an S3 bucket. Nothing locks it: writers rely on the server's conditional writes. */
import { createReadStream, createWriteStream, statSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import type { GetObjectCommandOutput, PutObjectCommandInput } from '@aws-sdk/client-s3';
import { explain, RopkgError } from '../../base/errors';
import { removeFile, uniqueSuffix } from '../../base/fs/files';
import { findDamage } from '../../store/seal';
import { INDEX_FILE, imagePath } from '../format/schema';
import { type Image, otherImageError, type Storage, type StoredIndex } from '../publish/storage';
import { networkError } from '../transport/request';
import { withRetries } from '../transport/retry';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  PutObjectCommand,
  paginateListObjectsV2,
  type S3Client,
  S3ServiceException,
  Upload,
} from './aws-sdk';
import { openClient } from './client';

/** An upload holds four parts in memory, and may have 10,000. */
const PART_SIZE = 8 * 1024 * 1024;
const MAX_PARTS = 10_000;
/** Two writes that meet may both be refused, but not this often in a row. */
const MAX_IDLE_REFUSALS = 5;
/** The object on which conditional writes are tried out. */
const PROBE_FILE = '.conditional-writes';

type Conditions = Pick<PutObjectCommandInput, 'IfMatch' | 'IfNoneMatch'>;

const statusOf = (error: unknown): number | undefined =>
  error instanceof S3ServiceException ? error.$metadata.httpStatusCode : undefined;

const isMissing = (error: unknown): boolean =>
  statusOf(error) === 404 && error instanceof Error && error.name !== 'NoSuchBucket';

/** 409 is for a write that met another at the same moment, and 404 for an If-Match with no object. */
const isOvertaken = (error: unknown): boolean => [409, 412].includes(statusOf(error) ?? 0) || isMissing(error);

/** The SDK has tried again already, so none of these is `retryable`. */
function explainFailure(error: unknown): unknown {
  if (error instanceof RopkgError || !(error instanceof Error)) return error;
  if (!('$metadata' in error)) {
    // No request was sent: the SDK has refused one of its settings, or a file could not be read.
    const isBug = error instanceof TypeError || error instanceof ReferenceError;
    return explain(error) ?? (isBug ? error : new RopkgError('invalid', error.message, { cause: error }));
  }
  if (error.name === 'NoSuchBucket')
    return new RopkgError('not-found', 'there is no such bucket', { hint: 'create it first.', cause: error });
  const status = statusOf(error);
  if (status === undefined) {
    const failure = networkError(error);
    const hint = failure.hint ?? 'check the network, and AWS_ENDPOINT_URL if the server is not AWS.';
    // A reply that is not S3's makes the SDK add lines of advice for programmers.
    return failure.reworded(failure.message.split('\n')[0] ?? '', { hint, retryable: false });
  }
  const words = /^Unknown/.test(error.message) ? '' : ` ${error.name}: ${error.message}`;
  const hint =
    'check the AWS credentials. They need s3:GetObject, s3:PutObject and s3:ListBucket, and to prune, s3:DeleteObject.';
  return new RopkgError(status === 507 ? 'no-space' : 'network', `the server answered ${status}${words}`, {
    hint: status === 401 || status === 403 ? hint : undefined,
    cause: error,
  });
}

/** Gives undefined for a failure that is an answer too. */
async function answerOf<Result>(
  request: Promise<Result>,
  isExpected: (error: unknown) => boolean = (): boolean => false,
): Promise<Result | undefined> {
  try {
    return await request;
  } catch (error) {
    if (isExpected(error)) return undefined;
    throw explainFailure(error);
  }
}

export class Bucket implements Storage {
  readonly address: string;
  readonly hasLock = false;
  readonly #client: S3Client;
  readonly #name: string;
  readonly #prefix: string;
  readonly #workspace: string;
  readonly #downloads = new Map<string, Promise<string>>();
  #idleRefusals = 0;

  private constructor(client: S3Client, name: string, prefix: string, workspace: string) {
    this.address = `s3://${name}/${prefix}`.slice(0, -1);
    this.#client = client;
    this.#name = name;
    this.#prefix = prefix;
    this.#workspace = workspace;
  }

  /** `prefix` is empty, or ends in a slash. Large files pass through the folder `workspace`. */
  static async open(name: string, prefix: string, workspace: string): Promise<Bucket> {
    return new Bucket(await openClient(), name, prefix, workspace);
  }

  /** A server that ignores conditions would let one publisher undo another, while both report success. */
  async writing<Result>(change: () => Promise<Result>): Promise<Result> {
    // Some servers make a bucket that does not exist at the first write, so a slip in its name must show before that.
    await this.loadIndex();
    const probe = (conditions: Conditions): Promise<boolean> => this.#put(PROBE_FILE, Buffer.from('\n'), conditions);
    const wasNew = await probe({ IfNoneMatch: '*' });
    if ((wasNew && (await probe({ IfNoneMatch: '*' }))) || (await probe({ IfMatch: `"${'0'.repeat(32)}"` })))
      throw new RopkgError('invalid', 'the server ignores conditional writes, so publishers could undo one another', {
        hint: 'use a server that honours If-Match and If-None-Match. Or publish to a folder, and upload that.',
      });
    return change();
  }

  loadIndex(): Promise<StoredIndex | undefined> {
    return this.#get(INDEX_FILE, undefined, async (body, { ETag }) => {
      const bytes = await buffer(body);
      if (!ETag) throw new RopkgError('invalid', 'the server gives no ETag, which a conditional write needs');
      return { bytes, version: ETag };
    });
  }

  async replaceIndex(bytes: Buffer, old: StoredIndex | undefined): Promise<boolean> {
    if (await this.#put(INDEX_FILE, bytes, old ? { IfMatch: old.version } : { IfNoneMatch: '*' })) return true;
    // If a reply was lost, the SDK has sent the request again, and its own first try has overtaken it.
    const current = await this.loadIndex();
    if (current?.bytes.equals(bytes)) return true;
    this.#idleRefusals = current?.version === old?.version ? this.#idleRefusals + 1 : 0;
    if (this.#idleRefusals < MAX_IDLE_REFUSALS) return false;
    throw new RopkgError('invalid', 'the server refuses to replace the index, although that has not changed', {
      hint: 'name the server itself, and not a cache or a proxy that changes its ETag headers.',
    });
  }

  read(path: string, length?: number): Promise<Buffer | undefined> {
    return this.#get(path, length === undefined ? undefined : `bytes=0-${length - 1}`, (body) => buffer(body));
  }

  async exists(path: string): Promise<boolean> {
    return (await this.#head(path)) !== undefined;
  }

  async write(path: string, bytes: Buffer): Promise<void> {
    await this.#put(path, bytes);
  }

  async create(path: string, fill: (temporary: string) => Promise<void>): Promise<void> {
    const temporary = join(this.#workspace, uniqueSuffix());
    try {
      await fill(temporary);
      await answerOf(this.#upload(path, temporary));
    } finally {
      removeFile(temporary);
    }
  }

  /** An object that another tool has uploaded has no digest beside it. */
  async hasImage(image: Image, isListed: boolean): Promise<boolean> {
    const head = await this.#head(imagePath(image.fullName));
    if (head?.ContentLength !== image.size) return false;
    const digest = head.Metadata?.sha256;
    if (digest || isListed) return (digest ?? image.sha256) === image.sha256;
    const copy = join(this.#workspace, uniqueSuffix());
    await this.download(imagePath(image.fullName), copy);
    return (await findDamage(copy, image).finally(() => removeFile(copy))) === undefined;
  }

  /** An image that this index does not name is never replaced: another publisher may be about to name it. */
  async addImage(image: Image, source: string, isListed: boolean): Promise<void> {
    const path = imagePath(image.fullName);
    const settings = { Metadata: { sha256: image.sha256 }, ...(!isListed && { IfNoneMatch: '*' }) };
    for (let tries = 0; tries < 3; tries++) {
      if (await answerOf(this.#upload(path, source, settings), isOvertaken)) return;
      if (await this.hasImage(image, false)) return;
      if (await this.exists(path)) throw otherImageError(image);
    }
    throw new RopkgError('busy', `the server keeps refusing ${path}`, { hint: 'try again later.' });
  }

  localImage(image: Image): Promise<string> {
    const fetch = async (): Promise<string> => {
      const copy = join(this.#workspace, uniqueSuffix());
      await this.download(imagePath(image.fullName), copy);
      const damage = await findDamage(copy, image);
      if (damage) throw new RopkgError('damaged', `${image.fullName} in ${this.address} is damaged: ${damage}`);
      return copy;
    };
    const copy = this.#downloads.get(image.fullName) ?? fetch();
    this.#downloads.set(image.fullName, copy);
    copy.catch(() => this.#downloads.delete(image.fullName));
    return copy;
  }

  /** If there is no such object, `file` is not made. */
  async download(path: string, file: string): Promise<void> {
    await this.#get(path, undefined, (body) => pipeline(body, createWriteStream(file)));
  }

  async *list(folder: string): AsyncGenerator<string> {
    const Prefix = `${this.#prefix}${folder}/`;
    const pages = paginateListObjectsV2({ client: this.#client }, { Bucket: this.#name, Prefix, Delimiter: '/' });
    try {
      for await (const { Contents = [] } of pages) yield* Contents.map(({ Key = '' }) => Key.slice(Prefix.length));
    } catch (error) {
      throw explainFailure(error);
    }
  }

  async remove(path: string, signal?: AbortSignal): Promise<void> {
    const options = signal ? { abortSignal: signal } : {};
    await answerOf(this.#client.send(new DeleteObjectCommand(this.#object(path)), options), isMissing);
  }

  #object(path: string): { Bucket: string; Key: string } {
    return { Bucket: this.#name, Key: this.#prefix + path };
  }

  /** With the headers that a CDN in front of the bucket needs. */
  #newObject(path: string): PutObjectCommandInput {
    const CacheControl = path.includes('/') ? 'public, max-age=31536000, immutable' : 'no-cache';
    return { ...this.#object(path), CacheControl, ContentType: 'application/octet-stream' };
  }

  #head(path: string): Promise<Pick<GetObjectCommandOutput, 'ContentLength' | 'Metadata'> | undefined> {
    return answerOf(this.#client.send(new HeadObjectCommand(this.#object(path))), isMissing);
  }

  /** False if a condition fails. */
  async #put(path: string, Body: Buffer, conditions?: Conditions): Promise<boolean> {
    const request = this.#client.send(new PutObjectCommand({ ...this.#newObject(path), ...conditions, Body }));
    return (await answerOf(request, conditions && isOvertaken)) !== undefined;
  }

  async #upload(path: string, file: string, settings: Partial<PutObjectCommandInput> = {}): Promise<object> {
    const partSize = Math.max(PART_SIZE, Math.ceil(statSync(file).size / MAX_PARTS));
    const Body = createReadStream(file, { highWaterMark: 1024 * 1024 });
    const upload = new Upload({
      client: this.#client,
      params: { ...this.#newObject(path), ...settings, Body },
      partSize,
    });
    return upload.done().finally(() => Body.destroy());
  }

  /** The SDK tries again until a reply starts. One that is cut after that is for ropkg to ask for again. */
  #get<Result>(
    path: string,
    Range: string | undefined,
    take: (body: Readable, reply: GetObjectCommandOutput) => Promise<Result>,
  ): Promise<Result | undefined> {
    return withRetries(new URL(`s3://${this.#name}/${path}`), async () => {
      const reply = await answerOf(
        this.#client.send(new GetObjectCommand({ ...this.#object(path), Range })),
        isMissing,
      );
      if (!reply) return undefined;
      const body = reply.Body instanceof Readable ? reply.Body : Readable.from([]);
      return take(body, reply).catch((error: NodeJS.ErrnoException) => {
        const isOwnDisk = error.syscall === 'open' || error.syscall === 'write';
        throw isOwnDisk ? error : networkError(error);
      });
    });
  }
}
