/** Reads a lock file, and refuses one that is damaged or does not agree with itself. */
import { existsSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { groupBy } from '../../base/collections';
import { RopkgError } from '../../base/errors';
import { checkFormat, describeIssue, type KeyPath, keyPath, longList } from '../../base/formats';
import { lazy } from '../../base/lazy';
import { conflictError } from '../../base/text/merge-conflicts';
import { readTyped } from '../../base/text/text';
import * as z from '../../base/zod';
import { tryParseFile } from '../../builder/conda/files';
import { isTree, type Request, requestsSchema } from '../../store/generations';
import {
  condaToolSchema,
  countSchema,
  debSchema,
  digestSchema,
  fullNameSchema,
  isFullName,
  type UpstreamFile,
  upstreamSchema,
} from '../../store/manifest';
import { ARCH, tryParseQuery } from '../../store/names';
import { requirementKey } from '../config/config';
import { archOfRequest, identityOfPackage, type Lock, type LockedPackage, type LockedRequest } from './lock';

const loadJsonParser = lazy<typeof import('jsonc-parser')>(() => require('jsonc-parser'));

/**
 * 2 is for a lock with several architectures, of which the earlier releases would take the wrong one. 3 is for one with
 * trees, which they do not know.
 */
const NEWEST_FORMAT = 3;

const archSchema = z.string().check(z.regex(ARCH, 'is not an architecture'));
const numbers = z.record(z.string(), countSchema.check(z.maximum(2 ** 32 - 2)));

const packageSchema = z.object({
  fullName: fullNameSchema,
  sha256: z.optional(digestSchema),
  deb: z.optional(debSchema),
  upstream: z.optional(upstreamSchema),
  needs: z.optional(z.array(z.string())),
  uses: z.optional(z.array(fullNameSchema)),
});

const isDigest = (text: unknown): boolean => typeof text === 'string' && /^[0-9a-f]{64}$/.test(text);

function looksRight({ fullName, sha256, deb, upstream, needs, uses }: Partial<z.infer<typeof packageSchema>>): boolean {
  const hasPlainNeeds =
    needs === undefined || (Array.isArray(needs) && needs.every((each) => typeof each === 'string'));
  const hasPlainDeb = deb === undefined || (isDigest(deb?.sha256) && typeof deb.name === 'string' && !deb.sha512);
  return (
    isFullName(fullName) &&
    isDigest(sha256) &&
    hasPlainNeeds &&
    hasPlainDeb &&
    uses === undefined &&
    upstream === undefined
  );
}

const lockSchema = z.object({
  format: z.literal([1, 2, NEWEST_FORMAT]),
  architectures: z.optional(z.array(archSchema)),
  requests: requestsSchema,
  packages: longList(packageSchema, looksRight),
  recipes: z._default(
    z.array(
      z.object({
        name: z.string(),
        arch: archSchema,
        sha256: digestSchema,
        conda: z.optional(z.array(condaToolSchema)),
      }),
    ),
    [],
  ),
  tools: z._default(z.array(z.object({ arch: archSchema, deb: debSchema, for: z.array(z.string()) })), []),
  accounts: z.optional(z.object({ users: numbers, groups: numbers })),
});

export type LockDocument = z.infer<typeof lockSchema>;

export function mapPaths<Each extends Request>(request: Each, change: (path: string) => string): Each {
  const { source } = request;
  if (source.kind === 'recipe') return { ...request, source: { ...source, path: change(source.path) } };
  if (source.kind === 'prebuilt' && source.path)
    return { ...request, source: { ...source, path: change(source.path) } };
  if (source.kind !== 'debian' || !(source.path || source.sources)) return request;
  const path = source.path && change(source.path);
  const sources = source.sources && change(source.sources);
  return { ...request, source: { ...source, ...(path && { path }), ...(sources && { sources }) } };
}

/** A need is written as a bare name wherever that fits one package, so that an update changes few lines. */
export function packagesBySlot(packages: LockedPackage[]): Map<string, LockedPackage[]> {
  return groupBy(packages, (each) => {
    const { name, arch } = identityOfPackage(each);
    return `${name}:${arch}`;
  });
}

/** What keeps a tree from being made of the files in its row. */
function problemOfTree({ query, source }: Request, { upstream }: LockedPackage): string | undefined {
  if (!upstream) return 'has no upstream files';
  if (source.kind === 'prebuilt') return !source.url === !source.path ? 'needs either a url or a path' : undefined;
  return problemOfConda(query, upstream);
}

function problemOfConda(query: string, upstream: UpstreamFile[]): string | undefined {
  const wrong = upstream.find(({ file }) => !tryParseFile(file));
  if (wrong) return `has ${JSON.stringify(wrong.file)}, which is not the name of a file of conda-forge`;
  const { name, isConda } = tryParseQuery(query) ?? {};
  return isConda && upstream.some(({ file }) => tryParseFile(file)?.name === name)
    ? undefined
    : `has no file of ${query}`;
}

class LockReader {
  readonly #path: string;
  readonly #text: string;

  constructor(path: string, text: string) {
    this.#path = path;
    this.#text = text;
  }

  read(): Lock {
    const document = this.#validate(this.#parse());
    this.#checkPackages(document);
    this.#checkRequests(document);
    this.#checkRecipes(document);
    const { architectures, accounts } = document;
    return {
      ...(architectures && { architectures }),
      requests: document.requests.map((request) => this.#withInputs(request, document)),
      packages: this.#withFullNeeds(document.packages),
      ...(accounts && { accounts }),
    };
  }

  #errorAt(offset: number, message: string, cause?: unknown): RopkgError {
    const line = this.#text.slice(0, offset).split('\n').length;
    const hint = `take it from version control again, as with \`git checkout ${basename(this.#path)}\`. Or delete it and run \`ropkg lock\`, which takes today's versions.`;
    return new RopkgError('invalid', `${this.#path}:${line}: ${message}`, { hint, cause });
  }

  /** For a key that is missing, the line is that of what should hold it. */
  #error(key: KeyPath, message: string): RopkgError {
    const { parseTree, findNodeAtLocation } = loadJsonParser();
    const tree = parseTree(this.#text);
    const places = key.map((_, index) => tree && findNodeAtLocation(tree, key.slice(0, index + 1)));
    return this.#errorAt(places.findLast(Boolean)?.offset ?? 0, message);
  }

  #parse(): unknown {
    try {
      return JSON.parse(this.#text);
    } catch (error) {
      const wayOut = `keep one side, as \`git checkout --ours ${basename(this.#path)}\` does in its folder, or delete the file. The next command locks what is then missing.`;
      const conflict = conflictError(this.#path, this.#text, wayOut, error);
      if (conflict) throw conflict;
      const faults: { offset: number }[] = [];
      const onError = (_code: unknown, offset: number): void => void faults.push({ offset });
      // The parser is recursive, and no lock nests deeply.
      const start = /(?:[[{]\s*){64}/.exec(this.#text)?.index;
      if (start === undefined) loadJsonParser().visit(this.#text, { onError }, { disallowComments: true });
      const end = this.#text.trimEnd().length;
      const offset = Math.min(start ?? faults[0]?.offset ?? 0, end);
      const isCut = !this.#text.endsWith('\n}\n') && !this.#text.slice(offset, end).includes('\n');
      throw this.#errorAt(offset, isCut ? 'the lock is not JSON: it is cut short' : 'the lock is not JSON', error);
    }
  }

  #validate(value: unknown): LockDocument {
    checkFormat(this.#path, Object(value).format, NEWEST_FORMAT);
    const result = lockSchema.safeParse(value, { reportInput: true });
    if (result.success) return result.data;
    const [issue] = result.error.issues;
    const key = issue?.path.filter((each) => typeof each !== 'symbol') ?? [];
    throw this.#error(key, `${keyPath(key) || 'the lock'} ${issue ? describeIssue(issue) : 'is not valid'}`);
  }

  #checkPackages({ format, packages }: LockDocument): void {
    const digests = new Map<string, string | undefined>();
    for (const [index, each] of packages.entries()) {
      const { fullName, sha256, deb } = each;
      const refuse = (problem: string): RopkgError => this.#error(['packages', index], `${fullName} ${problem}`);
      if (sha256 === undefined && format === 1) throw refuse('has no sha256');
      if (digests.has(fullName) && digests.get(fullName) !== sha256) throw refuse('is listed with two digests');
      digests.set(fullName, sha256);
      const identity = deb && identityOfPackage(each);
      if (deb && (identity?.name !== deb.name || identity.version !== deb.version))
        throw refuse(`cannot come from a .deb of ${deb.name} ${deb.version}`);
    }
  }

  #checkRequests({ requests, packages }: LockDocument): void {
    const listed = new Map(packages.map((each) => [each.fullName, each]));
    const met = new Map<string, string>();
    for (const [index, request] of requests.entries()) {
      const { query, fullName } = request;
      const row = listed.get(fullName);
      if (!row) throw this.#error(['requests', index], `${fullName} is not among the packages`);
      const problem = isTree(request.source) ? problemOfTree(request, row) : undefined;
      if (problem) throw this.#error(['requests', index], `${fullName} ${problem}`);
      const key = `${requirementKey(request)} ${archOfRequest(request)}`;
      const other = met.get(key) ?? fullName;
      if (other !== fullName)
        throw this.#error(['requests', index], `${query} is locked to both ${other} and ${fullName}`);
      met.set(key, fullName);
    }
  }

  #checkRecipes({ recipes }: LockDocument): void {
    for (const [index, { name, conda = [] }] of recipes.entries()) {
      const problem = conda.map(({ query, upstream }) => problemOfConda(query, upstream)).find(Boolean);
      if (problem) throw this.#error(['recipes', index], `the recipe ${name} ${problem}`);
    }
  }

  #withInputs(written: Request, { recipes, tools }: LockDocument): LockedRequest {
    const request = mapPaths(written, (each) => resolve(dirname(this.#path), each));
    if (request.source.kind !== 'recipe') return request;
    const arch = archOfRequest(request);
    const row = recipes.find((each) => each.name === request.query && each.arch === arch);
    const own = tools.filter((each) => each.arch === arch && each.for.includes(request.query));
    if (!row) return request;
    return { ...request, recipe: row.sha256, tools: own.map(({ deb }) => deb), ...(row.conda && { conda: row.conda }) };
  }

  #withFullNeeds(packages: LockedPackage[]): LockedPackage[] {
    if (!packages.some(({ needs }) => needs)) return packages;
    const listed = new Set(packages.map(({ fullName }) => fullName));
    const bySlot = packagesBySlot(packages);
    return packages.map((each, index) => {
      const { arch } = identityOfPackage(each);
      const find = (need: string): string => {
        if (listed.has(need)) return need;
        const [found, ...others] = new Set(bySlot.get(`${need}:${arch}`)?.map(({ fullName }) => fullName));
        if (found && others.length === 0) return found;
        const problem = found ? 'which the lock has in several builds' : 'which the lock does not have';
        throw this.#error(['packages', index], `${each.fullName} needs ${need}, ${problem}`);
      };
      return each.needs ? { ...each, needs: each.needs.map(find) } : each;
    });
  }
}

/** A file that the user has named may be a pipe. */
export function readNamedLock(path: string): Lock {
  return new LockReader(path, readTyped(path)).read();
}

export function readLock(path: string): Lock | undefined {
  return existsSync(path) ? new LockReader(path, readTyped(path, { regularOnly: true })).read() : undefined;
}
