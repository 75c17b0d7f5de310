import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder, moveFile } from '../../base/fs/files';
import { sha256, sha256OfFile } from '../../base/hash';
import { toBytes } from '../../base/text/text';
import { PackageTree } from '../../hermetic/tree';
import { writeImage } from '../../squashfs/writer';
import { manifestSchema, serializeManifest } from '../../store/manifest';
import { fullNameOf, HOST_ARCH } from '../../store/names';
import { scratch } from './cli';

/** Puts an existing image into a store. `needs` are manifests. */
export async function addImage(root, image, { name, needs = [], ...fields }) {
  const identity = { name, arch: HOST_ARCH, version: '1.0', revision: 1, ...fields };
  identity.tag ??= sha256(JSON.stringify([identity, needs])).slice(0, 8);
  const fullName = fullNameOf(identity);
  const manifest = manifestSchema.parse({
    format: 1,
    fullName,
    summary: `the ${name} package`,
    ...identity,
    size: statSync(image).size,
    sha256: await sha256OfFile(image),
    closure: [...new Set([fullName, ...needs.flatMap((each) => each.closure)])].sort(),
    depends: needs.map((each) => each.fullName),
  });
  makeFolder(root.images);
  moveFile(image, root.image(fullName));
  writeFileSync(root.manifest(fullName), serializeManifest(manifest));
  return manifest;
}

/** Makes a package in a store. `files` maps image paths to content, or to `{ link }`. By default it has one command. */
export async function addPackage(root, { files = undefined, ...fields }) {
  const folder = scratch();
  const tree = new PackageTree(join(folder, 'tree'));
  const all = files ?? { [`bin/${fields.name}`]: `#!/bin/sh\necho ${fields.name} ${fields.version ?? '1.0'}\n` };
  for (const [path, content] of Object.entries<string | Buffer | { link: string }>(all)) {
    if (typeof content === 'object' && 'link' in content)
      tree.set(toBytes(path), { kind: 'symlink', target: content.link });
    else tree.write(toBytes(path), content, path.includes('bin/'));
  }
  await writeImage(tree.entries, join(folder, 'image'));
  const commands = Object.keys(all).flatMap((path) => /^bin\/(.+)/.exec(path)?.[1] ?? []);
  return addImage(root, join(folder, 'image'), { commands, ...fields });
}

/** Bytes that do not compress, the same for the same seed. */
export function noise(length, seed = 1) {
  const bytes = Buffer.alloc(length);
  for (let at = 0, state = seed * 2654435761; at < length; at++) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    bytes[at] = state >>> 24;
  }
  return bytes;
}
