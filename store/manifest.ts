import { longList, parseJson } from '../base/formats';
import * as z from '../base/zod';
import { ARCH, FULL_NAME, fullNameOf, type Identity, MAX_FULL_NAME, NAME, TAG, VERSION } from './names';
import { compareVersions } from './versions';

/** Debian's largest closures have about 3,000 packages. */
export const MAX_CLOSURE = 20_000;

export const fullNameSchema = z.string().check(z.maxLength(MAX_FULL_NAME), z.regex(FULL_NAME, 'is not a full name'));
export const digestSchema = z.string().check(z.regex(/^[0-9a-f]{64}$/, 'is not a SHA-256 digest'));
export const countSchema = z.int().check(z.minimum(0));
const nameSchema = z.string().check(z.regex(NAME, 'is not a package name'));

export function isInnerPath(path: string): boolean {
  return path.length <= 4096 && !path.includes('\0') && path.split('/').every((part) => !/^\.{0,2}$/.test(part));
}

/** A path inside an image, such as `out/bin/vi`. */
const innerPath = z.string().check(z.refine(isInnerPath, 'is not a plain relative path'));
const words = z._default(
  longList(z.string(), (word) => typeof word === 'string'),
  [],
);
const fullNames = longList(fullNameSchema, isFullName);

/** How a package's files meet those of others. docs/formats.md explains each rule. */
const rulesSchema = z.looseObject({
  joins: z.optional(z.array(z.object({ from: innerPath, host: fullNameSchema, at: innerPath }))),
  alternatives: z.optional(z.array(z.object({ name: z.string(), priority: z.int(), paths: z.array(innerPath) }))),
  diversions: z.optional(z.array(z.object({ path: innerPath, to: innerPath }))),
  replaces: z.optional(z.array(nameSchema)),
});

/** What a booted machine has yet to do, by running the package's scripts once. */
const setUpSchema = z.looseObject({
  /** Those that the import could not simulate. */
  steps: z.array(z.string()),
  /** What the simulated scripts made or changed in /etc, /var and /srv. */
  simulated: z.array(innerPath),
});

export const identityShape = {
  name: nameSchema,
  arch: z.string().check(z.regex(ARCH)),
  version: z.string().check(z.regex(VERSION)),
  revision: countSchema,
  tag: z.optional(z.string().check(z.regex(TAG))),
};

/** The file that a package was imported from. It has a SHA-512 only if the index gave no SHA-256. */
export const debSchema = z
  .object({
    name: nameSchema,
    version: identityShape.version,
    sha256: z.optional(digestSchema),
    sha512: z.optional(z.string().check(z.regex(/^[0-9a-f]{128}$/))),
  })
  .check(z.refine(({ sha256, sha512 }) => !sha256 !== !sha512, { error: 'needs either sha256 or sha512' }));

/** A lock that records no files still names their versions. */
export interface LockedDeb {
  name: string;
  version: string;
  sha256?: string | undefined;
  sha512?: string | undefined;
}

/** What manifests and locks record of a file. */
export function toLockedDeb({ name, version, sha256, sha512 }: LockedDeb): LockedDeb {
  return sha512 ? { name, version, sha512 } : { name, version, sha256 };
}

export function isLockedAs(locked: LockedDeb, deb: LockedDeb): boolean {
  const ours = locked.sha512 ?? locked.sha256;
  const theirs = deb.sha512 ?? deb.sha256;
  return locked.name === deb.name && locked.version === deb.version && (!ours || !theirs || ours === theirs);
}

/**
 * The files that a prebuilt package is made from: an archive, a program or a folder under its own name, or each of
 * conda-forge's packages as `SUBDIR/FILE`.
 */
export const upstreamSchema = z
  .array(z.object({ file: z.string().check(z.minLength(1), z.maxLength(300)), sha256: digestSchema }))
  .check(z.minLength(1), z.maxLength(5000));

export type UpstreamFile = z.infer<typeof upstreamSchema>[number];

/** A package of conda-forge in a recipe's sandbox: the words that ask for it, and the files that they came to. */
export const condaToolSchema = z.object({ query: z.string(), upstream: upstreamSchema });

export type CondaTool = z.infer<typeof condaToolSchema>;

const summaryShape = {
  fullName: fullNameSchema,
  ...identityShape,
  summary: z.string().check(z.maxLength(1000)),
  size: countSchema,
  sha256: digestSchema,
  rules: z.optional(rulesSchema),
  deb: z.optional(debSchema),
  upstream: z.optional(upstreamSchema),
  /** A summary has it only for distri, whose releases have another order. */
  origin: z.optional(z.string()),
};

const namedRight = z.refine<Identity & { fullName: string }>((each) => each.fullName === fullNameOf(each), {
  error: 'does not match the name, architecture, version, revision and tag',
  path: ['fullName'],
});

export const summarySchema = z.object(summaryShape).check(namedRight);

export function isFullName(value: unknown): boolean {
  return typeof value === 'string' && value.length <= MAX_FULL_NAME && FULL_NAME.test(value);
}

/** A quick test that passes most valid summaries. */
export function isPlainSummary(each: Partial<PackageSummary>): boolean {
  const texts = [each.name, each.arch, each.version, each.summary, each.sha256];
  return (
    !each.rules &&
    !each.upstream &&
    isFullName(each.fullName) &&
    typeof each.revision === 'number' &&
    typeof each.size === 'number' &&
    texts.every((text) => typeof text === 'string')
  );
}

/** Unknown keys are kept, so that a mirror passes on what a later ropkg added. */
export const manifestSchema = z
  .looseObject({
    format: z.literal(1),
    ...summaryShape,
    /** A second digest of the image, which is several times as quick to check. */
    blake3: z.optional(digestSchema),
    closure: fullNames.check(z.maxLength(MAX_CLOSURE)),
    depends: z._default(fullNames, []),
    origin: z._default(z.string(), 'unknown'),
    /** These fields of an imported package's control file. */
    debian: z.optional(z.object({ source: z.optional(z.string()), architecture: z.optional(z.string()) })),
    commands: words,
    sonames: words,
    feeds: words,
    grafts: z._default(z.array(innerPath), []),
    privileged: z._default(
      z.array(
        z.object({
          path: innerPath,
          mode: countSchema,
          user: z.string(),
          group: z.string(),
          capabilities: z.optional(z.string()),
        }),
      ),
      [],
    ),
    notes: words,
    setUp: z.optional(setUpSchema),
    /** It has no set-up, but its scripts do something when it follows an earlier version. */
    hasUpgradeSteps: z.optional(z.boolean()),
    /** The images of its symbols and sources, which are not in its closure; and for those, whom they serve. */
    debug: z.optional(z.array(fullNameSchema)),
    debugFor: z.optional(z.array(fullNameSchema)),
  })
  .check(
    namedRight,
    z.refine(({ fullName, closure, depends }) => [fullName, ...depends].every((each) => closure.includes(each)), {
      error: 'must hold the package and its dependencies',
      path: ['closure'],
    }),
  );

export type SetUp = z.infer<typeof setUpSchema>;
export type Rules = z.infer<typeof rulesSchema>;
/** The part of a manifest that a generation repeats, so that listing and mounting read one file. */
export type PackageSummary = z.infer<typeof summarySchema>;
export type Manifest = z.infer<typeof manifestSchema>;

export function parseManifest(what: string, text: string): Manifest {
  return parseJson(what, manifestSchema, text);
}

export function serializeManifest(manifest: Manifest): string {
  return `${JSON.stringify(manifest)}\n`;
}

export function summarize({
  fullName,
  name,
  arch,
  version,
  revision,
  tag,
  summary,
  size,
  sha256,
  rules,
  deb,
  upstream,
  origin,
}: PackageSummary): PackageSummary {
  return {
    fullName,
    name,
    arch,
    version,
    revision,
    tag,
    summary,
    size,
    sha256,
    rules,
    ...(deb && { deb }),
    ...(upstream && { upstream }),
    ...(origin === 'distri' && { origin }),
  };
}

type Release = Identity & Pick<PackageSummary, 'origin'>;

/** Orders releases of one package, the newest first. distri's revision only grows, and its version may be a commit's hash. */
export function newestFirst(a: Release, b: Release): number {
  const isDistri = a.origin === 'distri' || b.origin === 'distri';
  return (isDistri ? b.revision - a.revision : 0) || compareVersions(b.version, a.version) || b.revision - a.revision;
}
