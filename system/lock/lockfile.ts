/** The lock file beside a system.toml: what its requests came to, by full name and digest. */
import { existsSync, lstatSync, readFileSync } from 'node:fs';
import { basename, dirname, isAbsolute, relative, resolve } from 'node:path';
import { RopkgError } from '../../base/errors';
import { longList, parseJson } from '../../base/formats';
import { readIfPresent, writeAtomically } from '../../base/fs/files';
import { cannotKeepOwner, encodeLike, replaceLike } from '../../base/fs/rewrite';
import { conflictError } from '../../base/text/merge-conflicts';
import { compareText, readTyped } from '../../base/text/text';
import * as z from '../../base/zod';
import { type Request, requestsSchema, type Source } from '../../store/generations';
import { debSchema, digestSchema, fullNameSchema, isFullName } from '../../store/manifest';

const packageSchema = z.object({
  fullName: fullNameSchema,
  sha256: digestSchema,
  deb: z.optional(debSchema),
  /** Of the packages that are locked in several versions, those in this one's closure. */
  uses: z.optional(z.array(fullNameSchema)),
});

export type LockedPackage = z.infer<typeof packageSchema>;

const lockSchema = z.object({
  format: z.literal(1),
  requests: requestsSchema,
  packages: longList(
    packageSchema,
    ({ fullName, sha256, deb, uses }) =>
      deb === undefined && uses === undefined && isFullName(fullName) && sha256?.length === 64,
  ),
});

const REQUEST_KEYS = ['query', 'fullName', 'source'];
/** Also those inside `suite`. */
const SOURCE_KEYS = ['kind', 'name', 'urls', 'key', 'path', 'sources', 'recommends', 'suite', 'components'];
/** In the order in which they are written, also inside `deb`. */
const PACKAGE_KEYS = ['fullName', 'name', 'version', 'sha256', 'sha512', 'deb', 'uses'];

export type Lock = Omit<z.infer<typeof lockSchema>, 'format'>;

export function lockPathOf(configPath: string): string {
  return `${configPath.replace(/\.toml$/, '')}.lock`;
}

/** A path in the folder moves with it, so it is written as a relative one. */
export function relativeIfInside(folder: string, path: string): string {
  const inside = relative(folder, path);
  return inside.startsWith('..') || isAbsolute(inside) ? path : inside || '.';
}

function mapPaths(request: Request, change: (path: string) => string): Request {
  if (!('path' in request.source || 'sources' in request.source)) return request;
  const source: Source & { path?: string | undefined; sources?: string | undefined } = { ...request.source };
  if (source.path) source.path = change(source.path);
  if (source.sources) source.sources = change(source.sources);
  return { ...request, source };
}

function parseLock(path: string, text: string): Lock {
  try {
    return parseJson(path, lockSchema, text);
  } catch (error) {
    if (!(error instanceof RopkgError) || !(error.cause instanceof SyntaxError)) throw error;
    const hint = `keep one side, as \`git checkout --ours ${basename(path)}\` does in its folder, or delete the file. The next command locks what is then missing.`;
    throw conflictError(path, text, hint, error) ?? error;
  }
}

export function readLock(path: string): Lock | undefined {
  if (!existsSync(path)) return undefined;
  const lock = parseLock(path, readTyped(path, { regularOnly: true }));
  return {
    ...lock,
    requests: lock.requests.map((request) => mapPaths(request, (each) => resolve(dirname(path), each))),
  };
}

/** Whether writing `next` would change more than the file's layout or line endings. */
export function isSameLock(lock: Lock | undefined, next: Lock): boolean {
  const content = ({ requests, packages }: Lock): string =>
    JSON.stringify([
      requests.map((request) => JSON.stringify(request, [...REQUEST_KEYS, ...SOURCE_KEYS])).sort(),
      packages.map(({ fullName, sha256 }) => `${fullName} ${sha256}`).sort(),
    ]);
  return lock !== undefined && content(lock) === content(next);
}

/** One line that says which requests have come and gone. */
export function describeChange(path: string, old: Lock, next: Lock): string {
  const only = (verb: string, ours: Lock, theirs: Lock): string[] => {
    const others = new Set(theirs.requests.map(({ query, fullName }) => `${query} ${fullName}`));
    const changed = ours.requests.filter(({ query, fullName }) => !others.has(`${query} ${fullName}`));
    return changed.length > 0 ? [`${verb} ${changed.map(({ query }) => query).join(', ')}`] : [];
  };
  const changes = [...only('added', next, old), ...only('removed', old, next)].join('; ');
  return `Updated ${path}${changes && `: ${changes}`}`;
}

/** One line for each item, so that a change reads well in version control. Paths in its folder move with it. */
export function writeLock(path: string, { requests, packages }: Lock): void {
  const portable = (each: string): string => relativeIfInside(dirname(path), each);
  const asked = requests
    .toSorted((a, b) => compareText(a.fullName, b.fullName) || compareText(a.query, b.query))
    .map((request) => `\n    ${JSON.stringify(mapPaths(request, portable))}`)
    .join(',');
  const all = packages
    .toSorted((a, b) => compareText(a.fullName, b.fullName))
    .map((each) => `\n    ${JSON.stringify(each, PACKAGE_KEYS)}`)
    .join(',');
  const text = `{\n  "format": 1,\n  "requests": [${asked}\n  ],\n  "packages": [${all}\n  ]\n}\n`;
  const old = lstatSync(path, { throwIfNoEntry: false });
  if (!old?.isFile()) return readIfPresent(path) === text ? undefined : writeAtomically(path, text);
  const original = readFileSync(path);
  // A lock that is damaged has no encoding to keep.
  const bytes = original.includes(0) ? Buffer.from(text) : encodeLike(original, text);
  if (bytes.equals(original)) return;
  try {
    replaceLike(path, bytes, old);
  } catch (error) {
    if (!cannotKeepOwner(error)) throw error;
    writeAtomically(path, bytes, { mode: old.mode & 0o777, exactMode: true });
  }
}
