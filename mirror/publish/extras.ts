/** Writes the files of a repository that an install does not need. */
import * as z from '../../base/zod';
import { formatCommands } from '../format/command-index';
import { extendHistory, parseHistory } from '../format/history';
import { formatNames, preferredEntries } from '../format/name-index';
import { type Entry, type Index, parseMeta } from '../format/schema';
import type { Draft } from './draft';
import { writeFileIndex } from './file-index';
import { type ImageOf, readMeta, writeMeta } from './storage';

/** The packages that the `files` group does not cover yet. */
const backlogSchema = z.object({ format: z.literal(1), packages: z.array(z.string()) });

export interface ExtrasOptions {
  /**
   * The names, commands and files cost time in proportion to the whole repository. With `later`, they stay as they are,
   * and the index gets a backlog. The next change without it catches up.
   */
  extras?: 'now' | 'later' | undefined;
  imageOf?: ImageOf | undefined;
}

interface Edition {
  serial: number;
  published: string;
  /** Whether it goes on from the old index's history. */
  isOurs: boolean;
}

type Extras = Pick<Index, 'extras' | 'groups'>;

/** Whether the names, commands and files are behind the lists. */
export function hasBacklog(index: Index): boolean {
  return index.extras.backlog !== undefined;
}

/** The full names whose files are not in the old index's group. If the backlog is lost, that may be any. */
async function uncovered(draft: Draft): Promise<Set<string>> {
  const ref = draft.index?.extras.backlog;
  const bytes = await readMeta(draft.storage, ref);
  if (ref && !bytes) return new Set((await draft.all()).map(({ fullName }) => fullName));
  const waiting = bytes ? parseMeta('the backlog', backlogSchema, bytes).packages : [];
  return new Set([...waiting.filter((fullName) => !draft.dropped.has(fullName)), ...draft.added.keys()]);
}

async function writeLookups(draft: Draft, imageOf: ImageOf | undefined): Promise<Extras> {
  const { storage } = draft;
  const entries = await draft.all();
  const { group, commands } = await writeFileIndex(storage, {
    entries,
    imageOf,
    old: draft.index?.groups.files,
    uncovered: await uncovered(draft),
  });
  const preferred = preferredEntries(entries);
  const closureOf = async (entry: Entry): Promise<string[]> =>
    (await draft.closure(entry))?.map(({ manifest }) => manifest.fullName) ?? [];
  return {
    extras: {
      names: await writeMeta(storage, formatNames(preferred)),
      commands: await writeMeta(storage, await formatCommands(commands, preferred, closureOf)),
    },
    groups: { files: group },
  };
}

export async function writeExtras(draft: Draft, edition: Edition, options: ExtrasOptions): Promise<Extras> {
  const { storage, index: old } = draft;
  const past = parseHistory(edition.isOurs ? await readMeta(storage, old?.extras.history) : undefined);
  const gone = edition.isOurs ? [...draft.dropped.values()] : [];
  const history = await writeMeta(storage, extendHistory(past, edition, gone));
  // A new repository is small, and has no extras yet that could stay.
  if (old && options.extras === 'later') {
    if (!draft.hasChanged) return { extras: { ...old.extras, history }, groups: old.groups };
    const backlog = await writeMeta(storage, { format: 1, packages: [...(await uncovered(draft))] });
    return { extras: { ...old.extras, history, backlog }, groups: old.groups };
  }
  // Extras that this version does not know are left out, since they would describe the old lists.
  const { extras, groups } = await writeLookups(draft, options.imageOf);
  return { extras: { ...extras, history }, groups };
}
