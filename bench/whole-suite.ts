/** A server's root that lists as many packages as a suite has, without the hours that converting them would take. */
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { silent } from '../base/events';
import { makeFolder } from '../base/fs/files';
import { sha256 } from '../base/hash';
import { keyOfWish } from '../mirror/format/debian-offer';
import type { Listed } from '../mirror/format/name-index';
import { amend } from '../mirror/publish/amend';
import { ownKey } from '../mirror/publish/keys';
import { publish } from '../mirror/publish/publish';
import { exportFolder } from '../mirror/serve/exported';
import { writeImage } from '../squashfs/writer';
import type { Root } from '../store/root';
import { addSynthetic } from './synthetic';

/** About what the marks of Debian 13's packages have. */
const OLDER = ['libc6=2.41-12', 'libssl3t64=3.5.1-1', 'libsystemd0=257.7-1', 'perl-base=5.40.1-6'];

/** Returns a function that adds a package of one small file to the store, and resolves to its full name. */
export async function standInMaker(root: Root): Promise<(name: string, summary: string) => Promise<string>> {
  const source = join(makeFolder(root.config), 'content');
  const image = join(root.config, 'image');
  writeFileSync(source, 'content');
  await writeImage([['out/file', { kind: 'file', executable: false, source }]], image, 'draft');
  return async (name: string, summary: string): Promise<string> => {
    copyFileSync(image, `${image}.copy`);
    return (await addSynthetic(root, name, `${image}.copy`, { summary, origin: 'debian' })).fullName;
  };
}

/** Lists a stand-in for each package, with a mark of a state that has passed. */
export async function listStandIns(root: Root, packages: Pick<Listed, 'name' | 'summary'>[]): Promise<void> {
  const add = await standInMaker(root);
  for (const { name, summary } of packages) await add(name, summary);
  const folder = exportFolder(root);
  await folder.writing(async () => {
    const { entries } = await publish(root, folder, { report: silent, metadataOnly: true });
    await amend(folder, { key: ownKey(root), durable: false, imageOf: (each) => root.image(each) }, async (draft) => {
      for (const entry of entries)
        await draft.put({ ...entry, marks: [{ state: sha256(''), wish: keyOfWish(entry), older: OLDER }] });
    });
  });
}

/** The lines of a `names` extra. */
export function parseListed(names: Buffer): Pick<Listed, 'name' | 'summary'>[] {
  return [...names.toString().matchAll(/^(.+?)\t.*\t(.*)$/gm)].map(([, name = '', summary = '']) => ({
    name,
    summary,
  }));
}
