/** Copies another repository's compact forms, which costs far less than making them. */
import { closeSync, createReadStream, existsSync, openSync, writeFileSync } from 'node:fs';
import { mapParallel } from '../../base/async/parallel';
import { debug } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import { readAt, withFile } from '../../base/fs/files';
import { creating } from '../../base/fs/umask';
import type { Mirrors } from '../client/failover';
import { maxCompactSize, rebuildImage } from '../format/compact';
import { compactPath, type Entry } from '../format/schema';
import { get } from '../transport';
import { type CompactOptions, lackingCompactForms, writeCompactForms } from './compact';
import type { Storage } from './storage';

/** Checking one keeps the processor busy, so few at once are enough. */
const AT_ONCE = 4;

async function checkAgainst(image: string, size: number, compact: string): Promise<void> {
  const parts = createReadStream(compact);
  let position = 0;
  await rebuildImage(parts, size, (bytes) => {
    if (!withFile(image, 'r', (fd) => readAt(fd, position, bytes.length)).equals(bytes))
      throw new RopkgError('damaged', 'it does not give the image');
    position += bytes.length;
  }).finally(() => parts.destroy());
}

/** Fetches a file of another repository, of at most `limit` bytes, into a local one. */
export type Downloader = (path: string, limit: number, file: string) => Promise<void>;

export function downloaderOf(mirrors: Mirrors): Downloader {
  return (path, limit, file) =>
    mirrors.try(path, async (target) => {
      const fd = creating(file, () => openSync(file, 'w'));
      await get({ ...target, start: 0, limit, write: (bytes) => writeFileSync(fd, bytes) }).finally(() =>
        closeSync(fd),
      );
    });
}

/** The storage must have the images. A form that the upstream lacks, or has damaged, is made from the image. */
export async function copyCompactForms(
  storage: Storage,
  entries: Entry[],
  download: Downloader,
  { imageOf, report }: Pick<CompactOptions, 'imageOf' | 'report'>,
): Promise<void> {
  const lacking = await lackingCompactForms(storage, entries);
  const copyOne = async (entry: Entry): Promise<void> => {
    const { fullName, name, size } = entry;
    await storage
      .create(compactPath(fullName), async (temporary) => {
        await download(compactPath(fullName), maxCompactSize(size), temporary);
        if (!existsSync(temporary)) throw new RopkgError('not-found', 'the upstream does not have it');
        await checkAgainst(imageOf?.(fullName) ?? (await storage.localImage(entry)), size, temporary);
      })
      .catch((error: unknown) => {
        if (!(error instanceof RopkgError)) throw error;
        debug('request', () => `cannot copy the compact form of ${fullName}: ${error.message}`);
      });
    report({ type: 'advance', amount: 1, item: name });
  };
  if (lacking.length === 0) return;
  report({ type: 'phase', label: 'Copying compact forms', total: lacking.length, unit: 'items' });
  await mapParallel(lacking, AT_ONCE, copyOne).finally(() => report({ type: 'done' }));
  await writeCompactForms(storage, lacking, { imageOf, report });
}
