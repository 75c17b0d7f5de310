/** What the API takes and gives. These schemas check requests, type the answers and make /openapi.json. */
import { z } from '@hono/zod-openapi';
import { MAX_FULL_NAME } from '../../store/names';
import { MAX_PATH } from '../format/file-index';
import { MAX_SEARCH } from '../format/name-search';

const MAX_LIMIT = 1000;

const number = (description: string, bounds: { min: number; max?: number }): z.ZodNumber =>
  z.coerce
    .number<number>({ error: 'must be a whole number' })
    .int('must be a whole number')
    .min(bounds.min, `must be at least ${bounds.min}`)
    .max(bounds.max ?? 2 ** 31, `must be at most ${bounds.max ?? 2 ** 31}`)
    .openapi({ type: 'integer', minimum: bounds.min, maximum: bounds.max ?? 2 ** 31, description });
const text = (description: string, most: number): z.ZodString =>
  z.string('is required').max(most, `may have at most ${most} characters`).describe(description);

export const paging = z.object({
  offset: number('How many items to skip', { min: 0 }).default(0),
  limit: number('The most items to return', { min: 1, max: MAX_LIMIT }).default(50),
});
export const searchQuery = paging.extend({
  q: text(
    'Words that the name or summary must all have, in any case; or a command, or a full name. None lists every package',
    MAX_SEARCH,
  ).default(''),
});
export const providesQuery = paging.extend({ path: text('A path, the end of one, or a command', MAX_PATH) });
export const changesQuery = paging.extend({
  from: number('The earlier serial, or 0 for an empty repository; by default the one before `to`', {
    min: 0,
  }).optional(),
  to: number('The later serial; by default the current one', { min: 0 }).optional(),
});
export const packageParameters = z.object({
  name: text('NAME, NAME:ARCH, NAME=VERSION or a full name', 2 * MAX_FULL_NAME),
});

const identity = z
  .object({ fullName: z.string(), name: z.string(), arch: z.string(), version: z.string(), revision: z.int() })
  .openapi('Identity');
const release = z
  .object({
    ...identity.shape,
    summary: z.string(),
    size: z.int().describe('Of the image, in bytes'),
    sha256: z.string(),
    added: z.int().describe('The serial at which it appeared'),
    converted: z
      .literal(false)
      .optional()
      .describe(
        'Only for a package of `debian.suite` that nobody has asked for yet. It has no full name, digest, serial or closure, and its size is that of the .deb file',
      ),
  })
  .openapi('Release');

export const repository = z
  .object({
    key: z.string().describe('The public key that signs the index'),
    serial: z.int(),
    published: z.iso.datetime(),
    expires: z.iso.datetime(),
    packages: z.int(),
    serials: z.array(z.object({ serial: z.int(), published: z.iso.datetime() })).describe('Those that /changes knows'),
    debian: z.object({ suite: z.string() }).optional().describe('If the server converts a suite on demand'),
  })
  .openapi('Repository');
export const detail = z
  .object({
    ...release.shape,
    install: z.string().describe('What to give `ropkg install` for this release'),
    versions: z.array(release).describe('Every release of this name; for each architecture the preferred one is first'),
    origin: z.string(),
    commands: z.array(z.string()),
    notes: z.array(z.string()).describe('What an import could not carry over'),
    closureSize: z.int(),
    closure: z.array(z.object({ ...release.shape, depends: z.array(z.string()) })),
  })
  .openapi('Package');
export const failure = z
  .object({ error: z.object({ code: z.string(), message: z.string(), hint: z.string().optional() }) })
  .openapi('Failure');

const page = z.object({
  serial: z.int().describe('If it differs between two pages, the list may have shifted'),
  total: z.int(),
  offset: z.int(),
  next: z.int().nullable().describe('The offset of the next page'),
});
export const releases = page.extend({ items: z.array(release) }).openapi('Releases');
export const files = page.extend({ items: z.array(z.string()) }).openapi('Files');
export const providers = page
  .extend({ items: z.array(z.object({ ...identity.shape, path: z.string() })) })
  .openapi('Providers');
export const changes = page
  .extend({
    from: z.int(),
    to: z.int(),
    items: z.array(
      z.object({
        name: z.string(),
        arch: z.string(),
        kind: z.enum(['added', 'removed', 'changed']),
        from: z.array(identity).describe('The releases that went'),
        to: z.array(identity).describe('The releases that came'),
      }),
    ),
  })
  .openapi('Changes');
export const outdated = page
  .extend({
    checked: z.iso.datetime().nullable().describe('When `ropkg outdated` last ran in this root'),
    items: z.array(
      z.object({
        name: z.string(),
        version: z.string(),
        upstream: z.string().nullable(),
        debian: z.string().nullable(),
        outdated: z.boolean(),
        problem: z.string().nullable().describe('Why the release page could not be read'),
      }),
    ),
  })
  .openapi('Recipes');

export type Paging = z.infer<typeof paging>;
export type Page<Item> = z.infer<typeof page> & { items: Item[] };
export type Named = z.infer<typeof identity>;
export type Release = z.infer<typeof release>;
export type Overview = z.infer<typeof repository>;
export type Detail = z.infer<typeof detail>;
export type Providers = z.infer<typeof providers>;
export type Changes = z.infer<typeof changes>;
export type Recipes = z.infer<typeof outdated>;
