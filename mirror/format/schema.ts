/** The repository format; docs/repository.md specifies it. */
import { errnoOf, RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { sha256 } from '../../base/hash';
import { lazy } from '../../base/lazy';
import * as z from '../../base/zod';
import {
  countSchema,
  digestSchema,
  fullNameSchema,
  identityShape,
  MAX_CLOSURE,
  manifestSchema,
  newestFirst,
} from '../../store/manifest';
import { markSchema, offerSchema } from './debian-offer';

const loadZlib = lazy<typeof import('node:zlib')>(() => require('node:zlib'));

/** Loaded at its first use: most commands that read a configuration never need it. */

export const INDEX_FILE = 'index';
/** The index of 65,000 packages has 23 KB. */
export const MAX_INDEX = 1024 * 1024;
/** For a metadata file, both packed and unpacked. */
const MAX_METADATA = 256 * 1024 * 1024;

/** Names a file by its content. The size lets a client stop a reply that never ends. */
const refSchema = z.object({ sha256: digestSchema, size: countSchema.check(z.maximum(MAX_METADATA)) });
export const rotationSchema = z.object({ from: z.string(), to: z.string(), signature: z.string() });
const timeSchema = z.string().check(z.refine((text) => !Number.isNaN(Date.parse(text)), 'is not a time'));

const indexSchema = z.looseObject({
  format: z.literal(1),
  serial: countSchema,
  published: timeSchema,
  expires: timeSchema,
  count: countSchema,
  rotations: z.array(rotationSchema).check(z.maxLength(1000)),
  shards: z.array(refSchema).check(z.minLength(1)),
  /** Files that only some verbs read, by name. A copy takes all of them, known or not. */
  extras: z.record(z.string(), refSchema),
  /** Extras that are in parts, so that a client can fetch one. Each names the list of its parts. */
  groups: z._default(z.record(z.string(), refSchema), {}),
  /** If images have compact forms, their kind. */
  compact: z.optional(z.string()),
  /** While a prune deletes files in a bucket, a word that it has chosen. Other writers wait. */
  deleting: z.optional(z.string()),
  /** The suite of Debian's that it offers as a cache. */
  debian: z.optional(offerSchema),
});

export const groupSchema = z.object({ format: z.literal(1), parts: z.array(refSchema).check(z.minLength(1)) });

const entryShape = {
  fullName: fullNameSchema,
  ...identityShape,
  summary: z.string(),
  size: countSchema,
  sha256: digestSchema,
  bundle: refSchema,
  /** The serial at which it first appeared. */
  added: countSchema,
  /** In the publisher's current generation. */
  current: z.optional(z.boolean()),
  /** Taken over from another repository, not from the publisher's store. */
  inherited: z.optional(z.boolean()),
  /** The imports from Debian that come to this package. */
  marks: z.optional(z.array(markSchema)),
};
/** Keys that this version does not know are kept, so that amending a list loses nothing. */
const entrySchema: z.ZodMiniType<Entry> = z.looseObject(entryShape);

export const shardSchema = z.object({ format: z.literal(1), packages: z.array(entrySchema) });

export const memberSchema = z.object({ manifest: manifestSchema, chunks: refSchema });
const bundleSchema = z.object({
  format: z.literal(1),
  packages: z.array(memberSchema).check(z.maxLength(MAX_CLOSURE)),
});

export type Ref = z.infer<typeof refSchema>;
export type Rotation = z.infer<typeof rotationSchema>;
export type Index = z.infer<typeof indexSchema>;
export type Entry = z.infer<z.ZodMiniObject<typeof entryShape>>;
export type Member = z.infer<typeof memberSchema>;

export const metaPath = (ref: Ref): string => `meta/${ref.sha256}`;
export const imagePath = (fullName: string): string => `pkg/${fullName}.squashfs`;
export const compactPath = (fullName: string): string => `pkg/${fullName}.compact`;
export const chunksPath = (fullName: string): string => `pkg/${fullName}.chunks`;

export function refOf(bytes: Uint8Array): Ref {
  return { sha256: sha256(bytes), size: bytes.length };
}

export function rotationMessage(newKey: string): Buffer {
  return Buffer.from(`ropkg key rotation\n${newKey}`);
}

export function shardOf(name: string, shardCount: number): number {
  return Number.parseInt(sha256(name).slice(0, 8), 16) % shardCount;
}

/** Orders entries of one name, the one to install first. Builds of one release differ only in their tags. */
export function preferredFirst(a: Entry, b: Entry): number {
  return newestFirst(a, b) || Number(b.current ?? false) - Number(a.current ?? false) || b.added - a.added;
}

export interface SignedIndex {
  signature: string[];
  body: Buffer;
}

/** An index is four lines of signature, then the JSON that they sign. One file, so that both change at once. */
export function splitIndex(bytes: Buffer): SignedIndex {
  if (bytes[0] === '{'.charCodeAt(0)) return { signature: [], body: bytes };
  const signature = bytes.toString('latin1', 0, 2048).split('\n', 5).slice(0, -1);
  if (signature.length < 4 || !signature[0]?.startsWith('untrusted comment:')) {
    throw new RopkgError('invalid', 'its index is not that of a ropkg repository');
  }
  return { signature, body: bytes.subarray(signature.join('\n').length + 1) };
}

export function parseIndex(body: Buffer): Index {
  return parseJson('its index', indexSchema, body.toString());
}

export function packMeta(content: object | string): Buffer {
  const text = Buffer.isBuffer(content)
    ? content
    : Buffer.from(typeof content === 'string' ? content : JSON.stringify(content));
  const window = Math.min(20, Math.max(10, Math.ceil(Math.log2(text.length + 16))));
  return loadZlib().brotliCompressSync(text, {
    params: { [loadZlib().constants.BROTLI_PARAM_QUALITY]: 5, [loadZlib().constants.BROTLI_PARAM_LGWIN]: window },
  });
}

export function unpackMeta(what: string, bytes: Buffer): Buffer {
  try {
    return loadZlib().brotliDecompressSync(bytes, { maxOutputLength: MAX_METADATA, chunkSize: 256 * 1024 });
  } catch (error) {
    if (errnoOf(error) === 'ERR_BUFFER_TOO_LARGE')
      throw new RopkgError('too-large', `${what} unpacks to more than 256 MiB`, { cause: error });
    throw new RopkgError('invalid', `${what} is not Brotli data`, { cause: error });
  }
}

export function parseMeta<Value>(what: string, schema: z.ZodMiniType<Value>, bytes: Buffer): Value {
  return parseJson(what, schema, unpackMeta(what, bytes).toString());
}

/** The packages of a bundle, which must be the closure of `entry`, whole and nothing else. */
export function parseBundle(entry: Entry, bytes: Buffer): Member[] {
  const what = `the metadata of ${entry.fullName}`;
  const { packages } = parseMeta(what, bundleSchema, bytes);
  const byName = new Map(packages.map((member) => [member.manifest.fullName, member]));
  const top = byName.get(entry.fullName)?.manifest;
  if (top?.sha256 !== entry.sha256 || top.name !== entry.name)
    throw new RopkgError('invalid', `${what} does not match the index`);
  const closure = new Set(top.closure);
  return [...closure].map((fullName) => {
    const member = byName.get(fullName);
    if (!member) throw new RopkgError('invalid', `${entry.fullName} needs ${fullName}, which the index lacks`);
    const stray = member.manifest.closure.find((each) => !closure.has(each));
    if (stray)
      throw new RopkgError('invalid', `${fullName} needs ${stray}, which the closure of ${entry.fullName} lacks`);
    return member;
  });
}
