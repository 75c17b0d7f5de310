/** The last step of an import or a build: from a tree of files to a package in the store. */
import { statSync } from 'node:fs';
import { validate } from '../base/formats';
import { withFile } from '../base/fs/files';
import { blake3OfFile, sha256OfFile } from '../base/hash';
import { fromBytes, sortedUnique } from '../base/text/text';
import { type Compression, writeImage } from '../squashfs/writer';
import { type Manifest, manifestSchema } from '../store/manifest';
import { seal } from '../store/seal';
import { type Staged, stage } from '../store/staging';
import { feedsOf } from '../triggers/feeds';
import type { PackageTree } from './tree';

/** A manifest, less what follows from the image. */
export type Description = Pick<
  Manifest,
  | 'fullName'
  | 'name'
  | 'arch'
  | 'version'
  | 'revision'
  | 'tag'
  | 'summary'
  | 'closure'
  | 'depends'
  | 'origin'
  | 'deb'
  | 'upstream'
  | 'debian'
  | 'commands'
  | 'sonames'
  | 'privileged'
  | 'notes'
  | 'setUp'
  | 'hasUpgradeSteps'
  | 'rules'
  | 'debug'
  | 'debugFor'
>;

/** Folders outside /usr and /etc in which the package has files. A sandbox shows them among the host's. */
function graftsOf(tree: PackageTree): string[] {
  const paths = [...tree.entries].filter(([, entry]) => entry.kind !== 'directory').map(([path]) => path);
  return sortedUnique(
    paths.flatMap((path) => /^root\/(var\/(?:lib|cache)\/[^/]+|opt\/[^/]+)/.exec(path)?.[1] ?? []),
  ).map(fromBytes);
}

export function describe(
  tree: PackageTree,
  description: Description,
  image: Pick<Manifest, 'size' | 'sha256' | 'blake3'>,
): Manifest {
  const manifest = { format: 1, ...description, ...image, feeds: feedsOf(tree.entries.keys()), grafts: graftsOf(tree) };
  return validate(`the manifest of ${description.name}`, manifestSchema, manifest);
}

/** Writes the image and the manifest beside the tree's files, ready for `admit`. */
export async function packTree(
  tree: PackageTree,
  description: Description,
  compression?: Compression,
): Promise<Staged> {
  const path = tree.imagePath;
  await writeImage(tree.entries, path, compression);
  const [sha256, blake3] = await Promise.all([sha256OfFile(path), blake3OfFile(path)]);
  const manifest = describe(tree, description, { size: statSync(path).size, sha256, blake3 });
  withFile(path, 'r', (fd) => seal(fd, manifest, 'this-boot'));
  return stage(manifest, path);
}
