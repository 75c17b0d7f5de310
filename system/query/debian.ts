/** Asks Debian's archive. If it cannot be read, it has no answers. */
import { posix } from 'node:path';
import { debug } from '../../base/debug';
import { explain } from '../../base/errors';
import { silent } from '../../base/events';
import { compareText } from '../../base/text/text';
import { Apt } from '../../debian/archive/apt/client';
import { hostListsHave } from '../../debian/archive/apt/host-lists';
import { distributionClient } from '../../debian/archive/choose';
import type { ArchiveClient } from '../../debian/archive/client';
import type { Deb } from '../../debian/deb/control';
import { AptIndex } from '../../debian/index/apt-index';
import { type Candidate, candidatesFor, findCommand } from '../../debian/index/commands';
import { openCachedContents, openContents } from '../../debian/index/contents';
import type { ContentsIndex, PackagedFile } from '../../debian/index/contents-index';
import { debianCache } from '../../debian/settings';
import type { Suite } from '../../store/generations';
import { findExactFirst, HOST_ARCH, NAME, type Query, startsVersion } from '../../store/names';
import { readConfigIfPresent } from '../config/config';
import { findCurrentProject } from '../config/projects';
import type { Context } from '../context';

const HINT_PATIENCE_MS = 700;

export interface DebianPackage {
  deb: Deb;
  /** Its stanza in the index, by lower-case name. */
  fields: Map<string, string>;
  /** Empty unless Contents has been fetched. */
  commands: string[];
}

/** What `add` would use here. A file that cannot be read is no reason to leave a question unanswered. */
function clientOf({ root }: Context): ArchiveClient {
  let suite: Suite | undefined;
  try {
    suite = readConfigIfPresent(findCurrentProject(root, silent) ?? root.systemFile).suite;
  } catch (error) {
    const reason = reasonOf(error);
    debug('phase', () => `no suite is known: ${reason}`);
  }
  return distributionClient(debianCache(root), HOST_ARCH, suite);
}

/** The message of a failure that is no bug. */
function reasonOf(error: unknown): string {
  const reason = explain(error)?.message;
  if (reason === undefined) throw error;
  return reason;
}

async function openIndex(context: Context): Promise<AptIndex | undefined> {
  const client = clientOf(context);
  const { report } = context;
  if (AptIndex.isCurrent(client)) return AptIndex.openCached(client);
  try {
    // A host with no sources has nothing to be warned of.
    if (!(await client.hasSources())) return undefined;
    return await AptIndex.open(client, { arch: HOST_ARCH, refresh: false, strict: false, impatient: true, report });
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
): Promise<Result | undefined> {
  let index: AptIndex | undefined;
  try {
    index = await openIndex(context);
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
  return (await withIndex(context, (index) => index.nameList(HOST_ARCH))) ?? Buffer.alloc(0);
}

/** Fetches nothing. Undefined if ropkg has not read the sources yet. */
export function cachedDebianNames(context: Context): string[] | undefined {
  const index = AptIndex.openCached(clientOf(context));
  try {
    return index?.names();
  } finally {
    index?.close();
  }
}

export async function describeInDebian(context: Context, query: Query): Promise<DebianPackage | undefined> {
  if ((query.arch ?? HOST_ARCH) !== HOST_ARCH) return undefined;
  return withIndex(context, (index) => {
    const [deb] = findExactFirst(query, ({ name, version: wanted, isPrefix }) =>
      index
        .named(name)
        .filter(
          ({ version }) => wanted === undefined || (isPrefix ? startsVersion(wanted, version) : wanted === version),
        ),
    );
    if (!deb) return undefined;
    const contents = openCachedContents(index.client);
    const commands = contents?.commandsOf(deb.name).map((path) => posix.basename(path)) ?? [];
    contents?.close();
    return { deb, fields: index.fieldsOf(deb), commands: commands.sort() };
  });
}

async function contentsOrWarn({ report }: Context, client: ArchiveClient): Promise<ContentsIndex | undefined> {
  const namesOnly = "only the names of Debian's packages are compared";
  try {
    const contents = await openContents(client, report);
    if (!contents) report({ type: 'warning', message: `${namesOnly}: the apt sources have no Contents index` });
    return contents;
  } catch (error) {
    const cached = openCachedContents(client);
    const outcome = cached ? 'going on with the lists of files at hand' : namesOnly;
    report({ type: 'warning', message: `${outcome}: ${reasonOf(error)}` });
    return cached;
  }
}

/** A bare name means a command, if there is one. Guesses come before other files of that name. */
export async function providersInDebian(context: Context, wanted: string): Promise<Candidate[]> {
  const path = posix.normalize(wanted).replace(/^\/ro\/(?=(bin|lib|include|share)\/)/, '/usr/');
  if (path.startsWith('/ro/')) return [];
  const command = /^(?:(?:\/usr)?\/(?:s?bin|games)\/)?([^/]+)$/.exec(path)?.[1];
  const found = await withIndex(context, async (index) => {
    const contents = await contentsOrWarn(context, index.client);
    try {
      const commands = command ? findCommand(index, contents, command) : [];
      if (command === path && commands.some(({ match }) => match === 'exact')) return commands;
      const depthOf = (file: PackagedFile): number => file.path.split('/').length;
      const listed = contents?.files(path).sort((a, b) => depthOf(a) - depthOf(b) || compareText(a.name, b.name));
      const files = candidatesFor(index, listed ?? [], 'exact');
      const guesses = commands.filter(({ match }) => match !== 'exact');
      if (command !== path) return files.length > 0 ? files : guesses;
      return [...guesses, ...files.filter((file) => !guesses.some(({ deb }) => deb === file.deb))];
    } finally {
      contents?.close();
    }
  });
  return found ?? [];
}

export interface CommandGuess {
  best: (Omit<Candidate, 'deb'> & { name: string }) | undefined;
  /** Whether Contents was at hand, so that `provides` would find no more. */
  isThorough: boolean;
}

/** Fetches nothing and waits for no lock: it reads ropkg's cache, or else the host's lists. */
export async function guessInDebian(context: Context, command: string): Promise<CommandGuess> {
  let index: AptIndex | undefined;
  let contents: ContentsIndex | undefined;
  try {
    const client = clientOf(context);
    index = AptIndex.openCached(client);
    if (!index) {
      const isListed =
        NAME.test(command) && client instanceof Apt && (await hostListsHave(command, Date.now() + HINT_PATIENCE_MS));
      return { best: isListed ? { name: command, match: 'name', path: null } : undefined, isThorough: false };
    }
    contents = openCachedContents(index.client);
    const [best] = findCommand(index, contents, command);
    return { best: best && { name: best.deb.name, match: best.match, path: best.path }, isThorough: !!contents };
  } catch (error) {
    const reason = reasonOf(error);
    debug('phase', () => `no hint from Debian: ${reason}`);
    return { best: undefined, isThorough: false };
  } finally {
    index?.close();
    contents?.close();
  }
}
