import { readlinkSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf, RopkgError } from '../base/errors';
import { longList, parseJson } from '../base/formats';
import {
  ifPresent,
  listIfPresent,
  makeFolder,
  readIfPresent,
  removeFile,
  replaceAtomically,
  writeAtomically,
} from '../base/fs/files';
import * as z from '../base/zod';
import { countSchema, digestSchema, fullNameSchema, isFullName, isPlainSummary, summarySchema } from './manifest';
import type { Root } from './root';

/** A suite's or a component's. It becomes part of an address. */
export const archiveNameSchema = z
  .string()
  .check(z.trim(), z.regex(/^[a-z0-9][a-z0-9.-]{0,63}$/, 'may hold only small letters, digits, dots and dashes'));

/** A release of Debian, with its updates. With no components, it has main. */
export const suiteSchema = z.object({ name: archiveNameSchema, components: z.optional(z.array(archiveNameSchema)) });

export type Suite = z.infer<typeof suiteSchema>;

/** Where a package came from, which is where `update` and repairs look for it. */
export const sourceSchema = z.discriminatedUnion('kind', [
  z.object({
    kind: z.literal('repository'),
    name: z.optional(z.string()),
    urls: z.array(z.string()),
    key: z.optional(z.string()),
  }),
  // `path` is that of a .deb file; without one, the package is from the apt sources.
  z.object({
    kind: z.literal('debian'),
    path: z.optional(z.string()),
    sources: z.optional(z.string()),
    recommends: z.optional(z.boolean()),
    suite: z.optional(suiteSchema),
  }),
  z.object({ kind: z.literal('recipe'), path: z.string(), suite: z.optional(suiteSchema) }),
  z.object({ kind: z.literal('conda'), suite: z.optional(suiteSchema) }),
  // It has a `url` or a `path`. `arch` has the words that stand for architectures in the URL.
  z.object({
    kind: z.literal('prebuilt'),
    url: z.optional(z.string()),
    path: z.optional(z.string()),
    name: z.optional(z.string()),
    version: z.optional(z.string()),
    commands: z.optional(z.array(z.string())),
    arch: z.optional(z.record(z.string(), z.string())),
    suite: z.optional(suiteSchema),
  }),
  z.object({ kind: z.literal('store') }),
]);

/** A package that was asked for, and the words that asked for it. */
const requestSchema = z.object({ query: z.string(), fullName: fullNameSchema, source: sourceSchema });

let lastSource = '';

/** Neighbouring requests mostly have the same source. */
function isSource(source: Source | undefined): boolean {
  if (source?.kind === 'store') return true;
  const text = JSON.stringify(source);
  if (text !== lastSource && sourceSchema.safeParse(source).success) lastSource = text;
  return text === lastSource;
}

export const requestsSchema = longList(
  requestSchema,
  ({ query, fullName, source }) => typeof query === 'string' && isFullName(fullName) && isSource(source),
);

/** 2 is for a generation with trees, which the earlier releases would take for a damaged one. */
const NEWEST_FORMAT = 2;

const generationSchema = z.object({
  format: z.literal([1, NEWEST_FORMAT]),
  number: countSchema,
  /** The generation that was current when this one was made; 0 for none. */
  parent: countSchema,
  created: z.string(),
  action: z.string(),
  requests: requestsSchema,
  /** The chosen package, by the name of the alternative. */
  alternatives: z.record(z.string(), z.string()),
  /** The digest of its [system] table, if it has one. */
  settings: z.optional(digestSchema),
  /** The digest of its listing of [[files]], if `deploy` has brought one. */
  files: z.optional(digestSchema),
  packages: longList(summarySchema, isPlainSummary),
});

export type Source = z.infer<typeof sourceSchema>;
export type Request = z.infer<typeof requestSchema>;
export type Generation = z.infer<typeof generationSchema>;
export type Selection = Pick<Generation, 'requests' | 'alternatives' | 'settings' | 'files' | 'packages'>;

export type PrebuiltSource = Extract<Source, { kind: 'prebuilt' }>;
export type MadeSource = Exclude<Source, { kind: 'repository' | 'store' }>;

/** Whether ropkg makes the package itself, and does not take a finished image. */
export function isMade(source: Source | undefined): source is MadeSource {
  return source !== undefined && source.kind !== 'repository' && source.kind !== 'store';
}

/** Whether the package is made of a tree that others have built. Its manifest then names the `upstream` files. */
export function isTree(source: Source | undefined): boolean {
  return source?.kind === 'conda' || source?.kind === 'prebuilt';
}

/** The file or folder that the package is made from, if it is one on this machine. */
export function pathOf(source: Source | undefined): string | undefined {
  return source && 'path' in source ? source.path : undefined;
}

/** What is current in a root that has no generation yet. */
export const NO_GENERATION: Generation = {
  format: 1,
  number: 0,
  parent: 0,
  created: '',
  action: '',
  requests: [],
  alternatives: {},
  packages: [],
};

export function generationFile(root: Root, number: number): string {
  return join(root.generations, `${number}.json`);
}

/** In rising order. */
export function generationNumbers(root: Root): number[] {
  const files = listIfPresent(root.generations).filter((file) => /^[1-9]\d*\.json$/.test(file));
  return files.map((file) => Number.parseInt(file, 10)).sort((a, b) => a - b);
}

export function currentNumber(root: Root): number {
  const link = join(root.state, 'current');
  try {
    return Number(/(\d+)\.json$/.exec(ifPresent(() => readlinkSync(link)) ?? '')?.[1] ?? 0);
  } catch (error) {
    if (errnoOf(error) !== 'EINVAL') throw error;
    // The root was copied with its symlinks followed, so this is the generation's own text.
    const number = /"number":\s*(\d+)/.exec(readIfPresent(link) ?? '')?.[1];
    return number === undefined ? (generationNumbers(root).at(-1) ?? 0) : Number(number);
  }
}

export function readGeneration(root: Root, number: number): Generation {
  if (number === 0) return NO_GENERATION;
  const text = readIfPresent(generationFile(root, number));
  if (text === undefined) {
    throw new RopkgError('not-found', `there is no generation ${number}`, { hint: '`ropkg generations` lists them.' });
  }
  try {
    return { ...parseJson(`generation ${number}`, generationSchema, text, NEWEST_FORMAT), number };
  } catch (error) {
    if (!(error instanceof RopkgError) || error.code !== 'invalid') throw error;
    throw new RopkgError('damaged', error.message, { hint: 'run `ropkg verify --repair`.', cause: error });
  }
}

/** Undefined if the generation's file is damaged or gone. */
export function tryReadGeneration(root: Root, number: number): Generation | undefined {
  try {
    return readGeneration(root, number);
  } catch (error) {
    if (error instanceof RopkgError && (error.code === 'damaged' || error.code === 'not-found')) return undefined;
    throw error;
  }
}

export function currentGeneration(root: Root): Generation {
  for (;;) {
    const number = currentNumber(root);
    try {
      return readGeneration(root, number);
    } catch (error) {
      // Between the two reads, another process may have switched on and gc deleted this one.
      if (currentNumber(root) !== number) continue;
      if (!(error instanceof RopkgError) || error.code !== 'not-found') throw error;
      throw new RopkgError('damaged', `the current generation, ${number}, is missing`, {
        hint: 'run `ropkg verify --repair`.',
        cause: error,
      });
    }
  }
}

/** The generation that would come next. Nothing is written. */
export function draftGeneration(root: Root, selection: Selection, action: string): Generation {
  const parent = currentNumber(root);
  const number = Math.max(parent, generationNumbers(root).at(-1) ?? 0) + 1;
  const { requests, alternatives, settings, files, packages } = selection;
  return {
    format: requests.some(({ source }) => isTree(source)) ? NEWEST_FORMAT : 1,
    number,
    parent,
    created: new Date().toISOString(),
    action,
    requests,
    alternatives,
    settings,
    files,
    packages,
  };
}

/** Call it inside `exclusively`. */
export function writeGeneration(root: Root, generation: Generation): void {
  makeFolder(root.generations);
  writeAtomically(generationFile(root, generation.number), `${JSON.stringify(generation)}\n`);
}

/** The moment at which a transaction takes effect; with 0, no generation is current. Call it inside `exclusively`. */
export function makeCurrent(root: Root, number: number): void {
  const link = join(root.state, 'current');
  if (number === 0) removeFile(link);
  else replaceAtomically(link, (temporary) => symlinkSync(`generations/${number}.json`, temporary));
}
