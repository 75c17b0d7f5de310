/** Finds what `add` is asked for: in the source that it names, or in the repositories, or else in Debian. */

import { groupBy } from '../../base/collections';
import { explain, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import type { ImportOptions } from '../../debian/imported';
import type { NoSuchPackageError } from '../../debian/resolve/sources';
import { isMade, type Source } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { HOST_ARCH, hasCondaPrefix, parseQuery, type Query, tryParseQuery } from '../../store/names';
import { type Config, type DebianOptions, debianRequirement } from '../config/config';
import { type PrebuiltOptions, prebuiltSource } from '../config/prebuilt';
import { isPlaceOf, kindOfWord } from '../config/words';
import type { Context } from '../context';
import { makeFromSource } from '../sources/suppliers';
import { type RankedSpec, RepositorySet } from './repositories';
import { mergeObtained, type Obtained, type SourceRequirement } from './selection';

const loadNotFound = lazy<typeof import('../query/not-found')>(() => require('../query/not-found'));
const loadSources = lazy<typeof import('../../debian/resolve/sources')>(() => require('../../debian/resolve/sources'));

export interface Wishes extends Pick<ImportOptions, 'extraFiles'> {
  /** The flags of `add`. With any of them, a name is Debian's. */
  debian?: DebianOptions;
  prebuilt?: PrebuiltOptions;
  /** What new packages from this source are to share with those of a project. */
  holdFor?(source: Source | undefined): ImportOptions['hold'];
}

function isName(word: string): boolean {
  return kindOfWord(word) === 'name';
}

async function notFound(context: Context, repositories: RepositorySet, error: NoSuchPackageError): Promise<RopkgError> {
  const { query, versions } = error;
  const releases = query.suite ? '' : await repositories.describeReleases(query);
  const names = query.suite ? [] : await repositories.names();
  const { suites, hint } = await loadNotFound().explainNotFound(context, error, 'Debian has', names);
  const offers = [`the repositories have ${releases}`, ...(versions.length > 0 ? [hint] : [])];
  const labels = query.suite ? [] : repositories.indexed.map(({ label }) => label);
  const places = [...labels, suites ? `Debian (${suites})` : 'Debian'].join(' or ');
  const what = releases || versions.length > 0 ? 'version' : 'package';
  return error.reworded(`cannot add ${query.text}: there is no such ${what} in ${places}`, {
    hint: releases ? offers.join('; ') : hint,
  });
}

async function fromSources(
  context: Context,
  requirements: SourceRequirement[],
  repositories: RepositorySet,
  pins: Pins,
  { holdFor, extraFiles }: Wishes,
): Promise<Obtained> {
  const archiveOf = ({ source }: SourceRequirement): string =>
    JSON.stringify(isMade(source) && [source.kind === 'debian' ? source.sources : undefined, source.suite]);
  const terms = { extraFiles, repositories: repositories.indexed.map(({ spec }) => spec) };
  try {
    const results: Obtained[] = [];
    for (const alike of groupBy(requirements, archiveOf).values())
      results.push(await makeFromSource(context, alike, pins, { ...terms, hold: holdFor?.(alike[0]?.source) }));
    return mergeObtained(results);
  } catch (error) {
    const sources = loadSources();
    if (error instanceof sources.NoSuchPackageError) throw await notFound(context, repositories, error);
    const cause = explain(error);
    throw cause?.reworded(cause.message.replace(/^cannot import /, 'cannot add ')) ?? error;
  }
}

/** The name and architecture, of which a root or a project asks for one version. */
export function slotOf(query: string): string {
  const { name, arch = HOST_ARCH } = tryParseQuery(query) ?? {};
  return `${name}:${arch}`;
}

function checkDistinct(queries: Query[]): void {
  const seen = new Map<string, string>();
  for (const { text } of queries) {
    const other = seen.get(slotOf(text));
    if (other) throw new RopkgError('usage', `cannot add both ${other} and ${text}`, { hint: 'choose one of them.' });
    seen.set(slotOf(text), text);
  }
}

/** Each word once, with a query in its usual spelling. */
export function normalizeWords(words: string[]): string[] {
  const unique = [...new Set(words.map((word) => (isName(word) ? parseQuery(word).text : word)))];
  checkDistinct(unique.filter(isName).map(parseQuery));
  return unique;
}

/** A name that the file takes from apt sources of its own, or with its recommended packages, stays that way. */
function optionsFor(word: string, listed: Config['requirements'], given: DebianOptions = {}): DebianOptions {
  if (!isName(word)) return given;
  const source = listed.find(({ query }) => query !== '' && slotOf(query) === slotOf(word))?.source;
  const earlier: DebianOptions = source?.kind === 'debian' ? source : {};
  return {
    sources: given.sources ?? (parseQuery(word).suite ? undefined : earlier.sources),
    recommends: given.recommends ?? earlier.recommends,
  };
}

/** A URL or a path that the file lists keeps what the file says of it, except what the flags say. */
function treeRequirement(
  word: string,
  { requirements, suite }: Pick<Config, 'requirements' | 'suite'>,
  flags: PrebuiltOptions = {},
): SourceRequirement | undefined {
  if (hasCondaPrefix(word)) return { query: word, source: { kind: 'conda', suite } };
  if (kindOfWord(word) !== 'prebuilt') return undefined;
  const source = requirements.find((each) => isPlaceOf(word, each.source))?.source;
  const listed = source?.kind === 'prebuilt' ? source : undefined;
  const item = {
    from: word,
    name: flags.name ?? listed?.name,
    version: flags.version ?? listed?.version,
    commands: listed?.commands,
    arch: listed?.arch,
  };
  return { query: '', source: prebuiltSource(item, suite, '.') };
}

/**
 * `words` are queries, paths and URLs. A repository that cannot be read is an error: else whoever can block it would
 * choose Debian's package of the same name.
 */
export async function obtainAnywhere(
  context: Context,
  words: string[],
  specs: RankedSpec[],
  { requirements: listed, suite }: Pick<Config, 'requirements' | 'suite'>,
  pins: Pins,
  wishes: Wishes = {},
): Promise<Obtained> {
  const optionsOf = (word: string): DebianOptions => optionsFor(word, listed, wishes.debian);
  const mayBeInRepository = (word: string): boolean => {
    const { sources, recommends } = optionsOf(word);
    return isName(word) && !hasCondaPrefix(word) && !parseQuery(word).suite && !sources && !recommends;
  };
  const repositories = new RepositorySet(context, specs);
  const queries = words.filter(mayBeInRepository).map(parseQuery);
  const hits = await repositories.findAll(queries);
  if (hits.length < queries.length)
    for (const { missHint } of await repositories.open())
      if (missHint) context.report({ type: 'warning', message: missHint });
  const others = words
    .filter((word) => !hits.some(({ query }) => query.text === word))
    .map(
      (word) =>
        treeRequirement(word, { requirements: listed, suite }, wishes.prebuilt) ??
        debianRequirement(word, { ...optionsOf(word), suite }, '.'),
    );
  // Debian goes first, so that an unknown name fails before anything is fetched.
  const imported = await fromSources(context, others, repositories, pins, wishes);
  return mergeObtained([imported, await repositories.fetch(hits, pins)]);
}
