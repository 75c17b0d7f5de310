/** Asks Debian's archive. If it cannot be read, it has no answers. */

import { posix } from 'node:path';
import { debug } from '../../base/debug';
import { explain, type RopkgError } from '../../base/errors';
import { silent } from '../../base/events';
import { compareText } from '../../base/text/text';
import { clientOfRoot } from '../../debian/archive/choose';
import type { ArchiveClient } from '../../debian/archive/client';
import type { Deb } from '../../debian/deb/control';
import { AptIndex } from '../../debian/index/apt-index';
import { type Candidate, candidatesFor, findCommand } from '../../debian/index/commands';
import { withCachedContents, withContents } from '../../debian/index/contents';
import type { ContentsIndex } from '../../debian/index/contents-database';
import type { PackagedFile } from '../../debian/index/contents-lines';
import { WELL_KNOWN_COMMANDS } from '../../debian/index/well-known-commands';
import type { Suite } from '../../store/generations';
import { findExactFirst, HOST_ARCH, NAME, type Query, startsVersion } from '../../store/names';
import { readConfigIfPresent } from '../config/config';
import { findCurrentProject } from '../config/projects';
import type { Context } from '../context';
import { type Reach, type Searched, withOtherSuites } from './suites';

const HINT_PATIENCE_MS = 700;

export interface DebianPackage {
  deb: Deb;
  /** Its stanza in the index, by lower-case name. */
  fields: Map<string, string>;
  /** Empty unless Contents has been fetched. */
  commands: string[];
}

/** What `add` would use here. A file that cannot be read is no reason to leave a question unanswered. */
function suiteHere({ root }: Context): Suite | undefined {
  try {
    return readConfigIfPresent(findCurrentProject(root, silent) ?? root.systemFile).suite;
  } catch (error) {
    const reason = reasonOf(error);
    debug('phase', () => `no suite is known: ${reason}`);
    return undefined;
  }
}

/** `suiteName` is that of NAME/SUITE. */
function clientOf(context: Context, suiteName?: string): ArchiveClient {
  const suite = suiteHere(context);
  return clientOfRoot(context.root, HOST_ARCH, suiteName ? { ...suite, name: suiteName } : suite);
}

function searchedHere(context: Context): Searched {
  return { clients: [clientOf(context)], suite: suiteHere(context) };
}

/** The message of a failure that is no bug. */
function reasonOf(error: unknown): string {
  const reason = explain(error)?.message;
  if (reason === undefined) throw error;
  return reason;
}

async function openIndex(context: Context, client: ArchiveClient): Promise<AptIndex | undefined> {
  const { report } = context;
  const current = AptIndex.openCurrent(client);
  if (current) return current;
  try {
    // A host with no sources has nothing to be warned of.
    if (!(await client.hasSources())) return undefined;
    return await AptIndex.open(client, { refresh: false, strict: false, impatient: true, report });
  } catch (error) {
    const cached = AptIndex.openCached(client);
    if (!cached) throw error;
    report({ type: 'warning', message: `going on with the indexes at hand: ${reasonOf(error)}` });
    return cached;
  }
}

async function withIndex<Result>(
  context: Context,
  use: (index: AptIndex) => Result | Promise<Result>,
  suiteName?: string,
): Promise<Result | undefined> {
  let index: AptIndex | undefined;
  try {
    index = await openIndex(context, clientOf(context, suiteName));
    return index && (await use(index));
  } catch (error) {
    context.report({ type: 'warning', message: `Debian's archive is left out: ${reasonOf(error)}` });
    return undefined;
  } finally {
    index?.close();
  }
}

/** In the format of a repository's `names` extra. */
export async function debianNames(context: Context): Promise<Buffer> {
  return (await withIndex(context, (index) => index.nameList())) ?? Buffer.alloc(0);
}

/** Fetches nothing. Undefined if ropkg has not read the sources yet. */
export function cachedDebianNames(context: Context): string[] | undefined {
  const index = AptIndex.openCached(clientOf(context));
  try {
    return index?.names();
  } catch (error) {
    const reason = reasonOf(error);
    debug('phase', () => `no names from Debian: ${reason}`);
    return undefined;
  } finally {
    index?.close();
  }
}

export async function describeInDebian(context: Context, query: Query): Promise<DebianPackage | undefined> {
  if ((query.arch ?? HOST_ARCH) !== HOST_ARCH) return undefined;
  return withIndex(
    context,
    (index) => {
      const [deb] = findExactFirst(query, ({ name, version: wanted, isPrefix }) =>
        index
          .named(name)
          .filter(
            ({ version }) => wanted === undefined || (isPrefix ? startsVersion(wanted, version) : wanted === version),
          ),
      );
      if (!deb) return undefined;
      const paths = withCachedContents(index.client, (contents) => contents?.commandsOf(deb.name) ?? []);
      const commands = paths.map((path) => posix.basename(path));
      return { deb, fields: index.fieldsOf(deb), commands: commands.sort() };
    },
    query.suite,
  );
}

export interface Offer {
  version: string;
  /** Null for the sources in use. */
  suite: string | null;
}

/** The versions of a name in the sources in use, the best first, and then the best of each other suite. */
export async function offersInDebian(context: Context, name: string, reach: Reach): Promise<Offer[]> {
  const searched = searchedHere(context);
  const versionsIn = (index: AptIndex): string[] => [...new Set(index.named(name).map(({ version }) => version))];
  const cached = reach === 'cached' ? AptIndex.openCached(clientOf(context)) : undefined;
  try {
    const own = reach === 'cached' ? cached && versionsIn(cached) : await withIndex(context, versionsIn);
    const others = await withOtherSuites(context, searched, reach, ({ indexes }) =>
      indexes.flatMap(({ suite, index }) =>
        versionsIn(index)
          .slice(0, 1)
          .map((version) => ({ version, suite })),
      ),
    );
    return [...(own ?? []).map((version) => ({ version, suite: null })), ...others];
  } catch (error) {
    const reason = reasonOf(error);
    debug('phase', () => `no versions from Debian: ${reason}`);
    return [];
  } finally {
    cached?.close();
  }
}

/** The names of each other suite, in the format of a repository's `names` extra. */
export function namesInOtherSuites(context: Context, reach: Reach): Promise<{ suite: string; names: Buffer }[]> {
  return withOtherSuites(context, searchedHere(context), reach, ({ indexes }) =>
    indexes.map(({ suite, index }) => ({ suite, names: index.nameList() })),
  );
}

function shallowestFirst(files: PackagedFile[]): PackagedFile[] {
  return files
    .map((file) => ({ file, depth: file.path.split('/').length }))
    .sort((a, b) => a.depth - b.depth || compareText(a.file.name, b.file.name))
    .map(({ file }) => file);
}

/** A bare name means a command, if there is one. Guesses come before other files of that name. */
function findProviders(index: AptIndex, contents: ContentsIndex | undefined, path: string): Candidate[] {
  const command = /^(?:(?:\/usr)?\/(?:s?bin|games)\/)?([^/]+)$/.exec(path)?.[1];
  const commands = command ? findCommand(index, contents, command) : [];
  if (command === path && commands.some(({ match }) => match === 'exact')) return commands;
  const files = candidatesFor(index, shallowestFirst(contents?.files(path) ?? []), 'exact');
  const guesses = commands.filter(({ match }) => match !== 'exact');
  if (command !== path) return files.length > 0 ? files : guesses;
  return [...guesses, ...files.filter((file) => !guesses.some(({ deb }) => deb === file.deb))];
}

export async function providersInDebian(context: Context, wanted: string): Promise<Candidate[]> {
  const path = posix.normalize(wanted).replace(/^\/ro\/(?=(bin|lib|include|share)\/)/, '/usr/');
  if (path.startsWith('/ro/')) return [];
  const { report } = context;
  const onLack = (cause: RopkgError | undefined, hasIndex: boolean): void => {
    const outcome = hasIndex
      ? 'going on with the lists of files at hand'
      : "only the names of Debian's packages are compared";
    report({ type: 'warning', message: `${outcome}: ${cause?.message ?? 'the apt sources have no Contents index'}` });
  };
  const found = await withIndex(context, (index) =>
    withContents(index.client, { report, onLack }, (contents) => findProviders(index, contents, path)),
  );
  return found ?? [];
}

export interface CommandGuess {
  best: (Omit<Candidate, 'deb'> & { name: string }) | undefined;
  /** Whether Contents was at hand, so that `provides` would find no more. */
  isThorough: boolean;
}

function guessFromIndex(index: AptIndex, command: string): CommandGuess {
  try {
    return withCachedContents(index.client, (contents) => {
      const known = WELL_KNOWN_COMMANDS.get(command);
      if (known && index.named(known).length > 0)
        return { best: { name: known, match: 'exact', path: `/usr/bin/${command}` }, isThorough: !!contents };
      const [best] = findCommand(index, contents, command);
      return { best: best && { name: best.deb.name, match: best.match, path: best.path }, isThorough: !!contents };
    });
  } finally {
    index.close();
  }
}

/** Fetches nothing and waits for no lock: it reads ropkg's cache, or else the host's lists. */
export async function guessInDebian(context: Context, command: string, given?: ArchiveClient): Promise<CommandGuess> {
  try {
    const client = given ?? clientOf(context);
    const index = AptIndex.openCached(client);
    if (index) return guessFromIndex(index, command);
    const isListed = NAME.test(command) && (await client.hostListsHave(command, Date.now() + HINT_PATIENCE_MS));
    return { best: isListed ? { name: command, match: 'name', path: null } : undefined, isThorough: false };
  } catch (error) {
    const reason = reasonOf(error);
    debug('phase', () => `no hint from Debian: ${reason}`);
    return { best: undefined, isThorough: false };
  }
}
