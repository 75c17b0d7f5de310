/** Fetches the sources' Contents files and indexes each as it arrives. Only the index is kept. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { explain, type RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { listIfPresent, makeFolder, removeTree } from '../../base/fs/files';
import type { ArchiveClient } from '../archive/client';
import { readCompressed } from '../archive/compression';
import { type ContentsFile, fetchContentsFile, publishedForm } from '../archive/contents-files';
import type { ContentsWriter } from './contents-database';

const FILES_AT_ONCE = 4;
const POLL_MS = 100;

export interface ContentsOutcome {
  /** How many files went into the index. */
  indexed: number;
  /** Why others could not be fetched. */
  trouble: RopkgError | undefined;
}

const sizeOf = (file: ContentsFile): number => publishedForm(file)?.size ?? 0;

/** A client tells nothing until it ends, so the bar follows the sizes of the files. Returns a function that ends it. */
function showProgress(folder: string, total: number, report: Report): () => void {
  let shown = 0;
  const poll = (): void => {
    const sizes = listIfPresent(folder).map((name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size);
    const arrived = sizes.reduce((sum: number, size = 0) => sum + size, 0);
    const amount = Math.max(0, Math.min(total, arrived) - shown);
    report({ type: 'advance', amount });
    shown += amount;
  };
  report({ type: 'phase', label: 'Fetching and indexing Contents', total, unit: 'bytes' });
  const timer = setInterval(poll, POLL_MS);
  return (): void => {
    clearInterval(timer);
    report({ type: 'done' });
  };
}

/** One file that cannot be fetched does not stop the others. The caller has the lock for Contents. */
export async function indexContents(
  client: ArchiveClient,
  files: ContentsFile[],
  writer: ContentsWriter,
  report: Report,
): Promise<ContentsOutcome> {
  const folder = join(client.folder, 'contents-partial');
  const failures: RopkgError[] = [];
  let indexed = 0;
  const noteFailure = (error: unknown): undefined => {
    const cause = explain(error);
    if (!cause || cause.code === 'no-space') throw error;
    failures.push(cause);
  };
  const fetchAndIndex = async (file: ContentsFile): Promise<void> => {
    const path = await fetchContentsFile(client, file, folder).catch(noteFailure);
    if (path === undefined) return;
    await writer.add(readCompressed(path));
    indexed++;
  };
  removeTree(folder);
  makeFolder(folder);
  const total = files.reduce((sum, file) => sum + sizeOf(file), 0);
  const endProgress = showProgress(folder, total, report);
  try {
    // The largest file sets the time, since only one thread can unpack it.
    const largestFirst = files.toSorted((a, b) => sizeOf(b) - sizeOf(a));
    await mapParallel(largestFirst, FILES_AT_ONCE, fetchAndIndex);
  } finally {
    endProgress();
    removeTree(folder);
  }
  return { indexed, trouble: failures[0]?.reworded(failures.map(({ message }) => message).join('; ')) };
}
