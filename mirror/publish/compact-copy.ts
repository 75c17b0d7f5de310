/** Copies another repository's compact forms, which costs far less than making them. */
import { createReadStream } from 'node:fs';
import { mapParallel } from '../../base/async/parallel';
import { debug } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { readAt, withFile } from '../../base/fs/files';
import type { Mirrors } from '../client/failover';
import { maxCompactSize, rebuildImage } from '../format/compact';
import { compactPath, type Entry, imagePath } from '../format/schema';
import { get } from '../transport';
import { addCompactForm, lackingCompactForms, writeCompactForms } from './compact';
import type { RepositoryFolder } from './folder';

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

/** The folder must have the images. A form that the upstream lacks, or has damaged, is made from the image. */
export async function copyCompactForms(
  folder: RepositoryFolder,
  entries: Entry[],
  mirrors: Mirrors,
  report: Report,
): Promise<void> {
  const imageOf = (fullName: string): string => folder.file(imagePath(fullName));
  const lacking = await lackingCompactForms(folder, entries);
  const copyOne = async ({ fullName, name, size }: Entry): Promise<void> => {
    await mirrors
      .try(compactPath(fullName), (target) =>
        addCompactForm(folder, fullName, async (write, path) => {
          await get({ ...target, start: 0, limit: maxCompactSize(size), write });
          await checkAgainst(imageOf(fullName), size, path);
        }),
      )
      .catch((error: unknown) => {
        if (!(error instanceof RopkgError)) throw error;
        debug('request', () => `cannot copy the compact form of ${fullName}: ${error.message}`);
      });
    report({ type: 'advance', amount: 1, item: name });
  };
  if (lacking.length === 0) return;
  report({ type: 'phase', label: 'Copying compact forms', total: lacking.length, unit: 'items' });
  await mapParallel(lacking, AT_ONCE, copyOne).finally(() => report({ type: 'done' }));
  await writeCompactForms(folder, lacking, { imageOf, report });
}
