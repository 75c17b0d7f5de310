/** The work of a mirror that takes time in proportion to its size, and is therefore done only now and then. */
import { removeFile, removeTree } from '../../base/fs/files';
import { pruneDownloads } from '../../debian/downloads';
import { compactPath, type Entry } from '../../mirror/format/schema';
import { hasBacklog } from '../../mirror/publish/extras';
import { retireFiles } from '../../mirror/publish/retire';
import { deleteUnpinned } from '../../store/gc';
import { abandonedWorkspaces } from '../../store/workspace';
import { chooseEviction, installedPackages } from './eviction';
import type { ServedIndex } from './served-index';
import type { Tidied, TidyOrder } from './tasks';

/** A package that has been asked for again since its eviction is listed again, and stays. */
function deleteEvicted({ root, folder, report }: ServedIndex, doomed: string[], entries: Entry[]): void {
  const kept = new Set([...entries.map(({ fullName }) => fullName), ...installedPackages(root)]);
  const unwanted = doomed.filter((fullName) => !kept.has(fullName));
  deleteUnpinned(root, unwanted, report);
  for (const fullName of unwanted) removeFile(folder.file(compactPath(fullName)));
}

export async function tidy(served: ServedIndex, { leaving, doomed }: TidyOrder): Promise<Tidied> {
  const { root, folder } = served;
  const { maxSize = Number.POSITIVE_INFINITY } = served.setup;
  const before = process.cpuUsage();
  // Deleting comes first, since on a full disk nothing else would succeed.
  abandonedWorkspaces(root).forEach(removeTree);
  if (doomed.length > 0)
    await folder.writing(async () => deleteEvicted(served, doomed, folder.entries(folder.readIndex())));
  await served.reconcile(leaving);
  return folder.writing(async () => {
    let index = folder.readIndex();
    const entries = folder.entries(index);
    const { evicted, bytes, isUnfinished } = chooseEviction(root, folder, entries, maxSize);
    pruneDownloads(root, new Set(), Math.min(bytes, maxSize - bytes));
    if (!index || hasBacklog(index) || evicted.length > 0)
      index = await served.amend({ extras: 'now' }, async (draft) => {
        for (const entry of evicted) await draft.drop(entry);
      });
    const gone = new Set(evicted);
    const listed = entries.filter((entry) => !gone.has(entry));
    await retireFiles(folder, index, listed);
    const { user, system } = process.cpuUsage(before);
    return { evicted: evicted.map(({ fullName }) => fullName), isUnfinished, milliseconds: (user + system) / 1000 };
  });
}
