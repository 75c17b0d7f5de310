/** Gives the index of the sources' files to whoever has a question. It is made when it is first needed, old or damaged. */
import { join } from 'node:path';
import { debug } from '../../base/debug';
import { explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, removeFile } from '../../base/fs/files';
import { LockFile } from '../../base/fs/locks';
import { quickHash } from '../../base/hash';
import { type ArchiveClient, MAX_INDEX_AGE } from '../archive/client';
import { type ContentsFile, listContentsFiles, publishedForm } from '../archive/contents-files';
import { UnusableCacheError } from './cache-database';
import { readChecked, writeChecked } from './checked-file';
import { ContentsIndex, ContentsWriter } from './contents-database';
import { type ContentsOutcome, indexContents } from './contents-update';
import { ageOfLists, updateLists } from './lists';

/** Raise the number with any change to the tables or the filters. */
const DATABASE = 'contents-3.sqlite';
const STAMP = 'contents-3.stamp';

/** The files are large and change little, so a change to them is ignored for this long. */
const MAX_CONTENTS_AGE = 7 * MAX_INDEX_AGE;
/** Lists that are younger than this have just been read, so they are not why a Contents file is missing or differs. */
const FRESH_LISTS_MS = 60_000;

interface Stamp {
  /** The client's `stamp`, which changes when the sources do. */
  sources: string;
  /** Identifies the database. Null if the sources have no Contents. */
  edition: string | null;
  /** Of what the Release files said about Contents. Null if that cannot show the index to be complete. */
  digest: string | null;
  goodUntil: number;
  /** Why the index lacks some of the sources' files, if it does. */
  gap?: Pick<RopkgError, 'code' | 'message'> | undefined;
}

/** `contents` is undefined if there is no index. After damage, this is called a second time. */
type Use<Result> = (contents: ContentsIndex | undefined) => Result;

function readStamp(client: ArchiveClient): Stamp | undefined {
  const stamp: Stamp | null = JSON.parse(readChecked(join(client.folder, STAMP))?.toString() ?? 'null');
  return stamp?.sources === client.stamp ? stamp : undefined;
}

function digestOf(files: ContentsFile[]): string | null {
  const forms = files.map((file) => ({ place: file.suite + file.name, form: publishedForm(file) }));
  return forms.every(({ form }) => form) ? String(quickHash(JSON.stringify(forms))) : null;
}

/** Writes the database, unless a failure has left less than there is already. Returns the edition that is then there. */
async function writeDatabase(
  client: ArchiveClient,
  files: ContentsFile[],
  oldEdition: string | null,
  report: Report,
): Promise<ContentsOutcome & Pick<Stamp, 'edition'>> {
  const writer = new ContentsWriter(join(client.folder, DATABASE));
  try {
    const outcome = await indexContents(client, files, writer, report);
    if (outcome.indexed === 0 || (outcome.trouble && oldEdition)) {
      writer.discard();
      return { ...outcome, edition: outcome.trouble ? oldEdition : null };
    }
    const edition = String(Date.now());
    writer.finish(edition);
    return { ...outcome, edition };
  } catch (error) {
    throw writer.fail(error);
  }
}

async function fetchAndIndex(client: ArchiveClient, old: Stamp | undefined, report: Report): Promise<Stamp> {
  const oldEdition = old?.edition ?? null;
  report({ type: 'note', message: "Reading Debian's lists of files; later calls will be quick" });
  let files = await listContentsFiles(client);
  let outcome = await writeDatabase(client, files, oldEdition, report);
  const isUnreachable = outcome.trouble?.code === 'network';
  if (outcome.trouble && !isUnreachable && ageOfLists(client) > FRESH_LISTS_MS) {
    // The archive may have moved on since its Release files were read.
    await updateLists(client, { refresh: true, strict: false, impatient: true, report });
    const earlier = digestOf(files);
    files = await listContentsFiles(client);
    if (digestOf(files) !== earlier) outcome = await writeDatabase(client, files, oldEdition, report);
  }
  const { trouble, edition } = outcome;
  if (trouble && !edition) throw trouble;
  const isWhole = !trouble || (oldEdition !== null && !old?.gap);
  const gap = isWhole ? undefined : { code: trouble.code, message: trouble.message };
  if (trouble && isWhole)
    report({ type: 'warning', message: `going on with the lists of files at hand: ${trouble.message}` });
  if (!edition) removeFile(join(client.folder, DATABASE));
  const digest = trouble ? null : digestOf(files);
  // With a digest and no Contents, the next update of the lists shows whether the sources have gained some.
  const lifetime = edition && !trouble ? MAX_CONTENTS_AGE : digest ? 0 : MAX_INDEX_AGE;
  const stamp: Stamp = { sources: client.stamp, edition, digest, goodUntil: Date.now() + lifetime, gap };
  writeChecked(join(client.folder, STAMP), JSON.stringify(stamp));
  return stamp;
}

async function isCurrent(client: ArchiveClient, { goodUntil, digest }: Stamp): Promise<boolean> {
  return Date.now() < goodUntil || (digest !== null && digest === digestOf(await listContentsFiles(client)));
}

/** The stamp of an index that is up to date. `unusable` is the edition of one that was found damaged. */
async function bringUpToDate(client: ArchiveClient, report: Report, unusable?: string): Promise<Stamp> {
  const usableStamp = (): Stamp | undefined => {
    const stamp = readStamp(client);
    return stamp?.edition === unusable ? undefined : stamp;
  };
  const before = usableStamp();
  if (before && (await isCurrent(client, before))) return before;
  const lock = new LockFile(join(makeFolder(client.folder), 'lock'), 0o600);
  try {
    await lock.acquire('contents', 'exclusive');
    // Another process may have done the work meanwhile.
    const stamp = usableStamp();
    if (stamp && (await isCurrent(client, stamp))) return stamp;
    return await fetchAndIndex(client, stamp, report);
  } finally {
    lock.close();
  }
}

/** Undefined if the index cannot be used. */
function tryToUse<Result>(client: ArchiveClient, edition: string, use: Use<Result>): { result: Result } | undefined {
  let contents: ContentsIndex | undefined;
  try {
    contents = new ContentsIndex(join(client.folder, DATABASE), edition);
    return { result: use(contents) };
  } catch (error) {
    if (!(error instanceof UnusableCacheError)) throw error;
    debug('phase', () => `${DATABASE}: ${error.message}`);
    return undefined;
  } finally {
    contents?.close();
  }
}

/** With the index as it is, however old. It fetches nothing, so a damaged index counts as none. */
export function withCachedContents<Result>(client: ArchiveClient, use: Use<Result>): Result {
  const edition = readStamp(client)?.edition;
  const answer = edition ? tryToUse(client, edition, use) : undefined;
  return answer ? answer.result : use(undefined);
}

export interface ContentsOptions {
  report: Report;
  /** Is told why `use` gets an old index, a part of one, or none. With no cause, the sources have no Contents. */
  onLack(cause: RopkgError | undefined, hasIndex: boolean): void;
}

/** The lists of packages must be up to date. If Contents cannot be fetched, `use` gets whatever there is. */
export async function withContents<Result>(
  client: ArchiveClient,
  { report, onLack }: ContentsOptions,
  use: Use<Result>,
): Promise<Result> {
  const answerWith = async (unusable?: string): Promise<Result> => {
    let stamp: Stamp;
    try {
      stamp = await bringUpToDate(client, report, unusable);
    } catch (error) {
      const cause = explain(error);
      if (!cause) throw error;
      const old = readStamp(client)?.edition;
      const answer = old ? tryToUse(client, old, use) : undefined;
      onLack(cause, answer !== undefined);
      return answer ? answer.result : use(undefined);
    }
    const { edition, gap } = stamp;
    if (gap && !unusable) onLack(new RopkgError(gap.code, gap.message), true);
    if (edition === null) {
      onLack(undefined, false);
      return use(undefined);
    }
    const answer = tryToUse(client, edition, use);
    if (answer) return answer.result;
    if (unusable) throw new UnusableCacheError('it is damaged again, just after it was made');
    return answerWith(edition);
  };
  return answerWith();
}
