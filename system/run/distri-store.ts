/** Lets `run` use the packages of a store of distri's, by giving each a manifest with the digest that its image has now. */
import { existsSync, statSync, symlinkSync } from 'node:fs';
import { basename } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { cannot, RopkgError } from '../../base/errors';
import { writeAtomically } from '../../base/fs/files';
import { sha256OfFile } from '../../base/hash';
import { notifyDaemons } from '../../store/daemons';
import {
  commandsInImage,
  distriName,
  listDistri,
  readDistri,
  unacceptedOf,
  withWholeClosures,
} from '../../store/distri';
import { exclusively } from '../../store/locking';
import { type Manifest, serializeManifest } from '../../store/manifest';
import { listStore } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Context } from '../context';

async function record(root: Root, draft: Manifest): Promise<void> {
  const image = root.image(draft.fullName);
  const original = root.image(distriName(draft.fullName));
  const measured = {
    commands: commandsInImage(original),
    size: statSync(original).size,
    sha256: await sha256OfFile(original),
  };
  exclusively(root, () => {
    if (!existsSync(image)) symlinkSync(basename(original), image);
    writeAtomically(root.manifest(draft.fullName), serializeManifest({ ...draft, ...measured }));
  });
}

export async function acceptDistriStore({ root, report }: Context, isAllowed: boolean): Promise<void> {
  const all = listDistri(root);
  const lacking = new Set(unacceptedOf(root, all));
  if (lacking.size === 0) return;
  if (!isAllowed && listStore(root).length === 0)
    throw new RopkgError('signature', `cannot run from ${root.images}: it is distri's, whose packages are not signed`, {
      hint: 'add --allow-unsigned to accept them.',
    });
  if (!isAllowed) return;
  const drafts = withWholeClosures(all.map((fullName) => readDistri(root, fullName))).filter(({ fullName }) =>
    lacking.has(fullName),
  );
  report({ type: 'phase', label: "Reading distri's store", total: drafts.length, unit: 'items' });
  await mapParallel(drafts, 2, async (draft) => {
    await record(root, draft).catch((error: unknown) => {
      throw cannot(`accept ${draft.fullName}`, error);
    });
    report({ type: 'advance', amount: 1, item: draft.name });
  }).finally(() => report({ type: 'done' }));
  await notifyDaemons(root, report);
}
