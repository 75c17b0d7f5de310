import { renameSync, statSync, writeFileSync } from 'node:fs';
import { makeFolder } from '../base/fs/files';
import { blake3OfFile, sha256, sha256OfFile } from '../base/hash';
import { type Manifest, manifestSchema, serializeManifest } from '../store/manifest';
import { fullNameOf, HOST_ARCH } from '../store/names';
import type { Root } from '../store/root';

/** Puts an image into a store under a made-up name. */
export async function addSynthetic(
  root: Root,
  name: string,
  image: string,
  fields: Partial<Manifest> = {},
): Promise<Manifest> {
  const identity = { name, arch: HOST_ARCH, version: '1.0', revision: 1, tag: sha256(name).slice(0, 8) };
  const fullName = fullNameOf(identity);
  const content = { size: statSync(image).size, sha256: await sha256OfFile(image), blake3: await blake3OfFile(image) };
  const manifest = manifestSchema.parse({
    format: 1,
    fullName,
    ...identity,
    summary: name,
    ...content,
    ...fields,
    closure: [fullName, ...(fields.closure ?? [])],
  });
  makeFolder(root.images);
  renameSync(image, root.image(fullName));
  writeFileSync(root.manifest(fullName), serializeManifest(manifest));
  return manifest;
}
