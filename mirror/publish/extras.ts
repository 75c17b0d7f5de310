/** Writes the files of a repository that an install does not need. */
import { formatCommands } from '../format/command-index';
import { extendHistory } from '../format/history';
import { formatNames, preferredEntries } from '../format/name-index';
import type { Entry, Index } from '../format/schema';
import { writeFileIndex } from './file-index';
import type { RepositoryFolder } from './folder';

export interface Edition {
  serial: number;
  published: string;
  entries: Entry[];
  imageOf(fullName: string): string;
  /** What the folder has now. */
  old: { index: Index | undefined; entries: Entry[]; isOurs: boolean };
}

export async function writeExtras(
  folder: RepositoryFolder,
  edition: Edition,
): Promise<Pick<Index, 'extras' | 'groups'>> {
  const { entries, old } = edition;
  const fullNames = new Set(entries.map(({ fullName }) => fullName));
  const covered = new Set(old.entries.map((entry) => entry.fullName));
  const { group, commands } = await writeFileIndex(folder, {
    fullNames,
    imageOf: edition.imageOf,
    old: old.index?.groups.files,
    covered,
  });
  const preferred = preferredEntries(entries);
  const closureOf = (entry: Entry): string[] => folder.closure(entry)?.map(({ manifest }) => manifest.fullName) ?? [];
  const gone = old.isOurs ? old.entries.filter(({ fullName }) => !fullNames.has(fullName)) : [];
  const history = extendHistory(folder.history(old.isOurs ? old.index : undefined), edition, gone);
  return {
    extras: {
      names: folder.addMeta(formatNames(preferred)),
      commands: folder.addMeta(formatCommands(commands, preferred, closureOf)),
      history: folder.addMeta(history),
    },
    groups: { files: group },
  };
}
