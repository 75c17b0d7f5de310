/** Turns the images in distri's debug/ and src/ into packages like those that a recipe makes. */
import { closeSync, openSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { withFile, writeFully } from '../../base/fs/files';
import { sha256OfFile } from '../../base/hash';
import { toBytes } from '../../base/text/text';
import { readContent } from '../../squashfs/content';
import { withImage } from '../../squashfs/reader';
import { type ImageEntry, writeImage } from '../../squashfs/writer';
import { distriName } from '../../store/distri';
import type { Manifest } from '../../store/manifest';
import { fullNameOf } from '../../store/names';
import { seal } from '../../store/seal';
import { type Staged, stage } from '../../store/staging';

export const DEBUG_SECTIONS = ['debug', 'src'] as const;
export type DebugSection = (typeof DEBUG_SECTIONS)[number];

const PIECE = 16 * 2 ** 20;

export function debugIdentity(
  { name, arch, version, revision }: Manifest,
  section: DebugSection,
): Pick<Manifest, 'fullName' | 'name' | 'arch' | 'version' | 'revision'> {
  const identity = { name: `${name}-${section === 'src' ? 'src' : 'dbg'}`, arch, version, revision };
  return { ...identity, fullName: fullNameOf(identity) };
}

/** An image's entries beneath `folder`. Contents are copied to numbered files in `scratch`. */
function movedEntries(path: string, folder: string, scratch: string): Map<string, ImageEntry> {
  const entries = new Map<string, ImageEntry>();
  for (let above = folder; above !== '.'; above = dirname(above)) entries.set(above, { kind: 'directory' });
  withImage(path, (image) => {
    for (const [name, inode] of image.walk()) {
      const to = `${folder}/${name}`;
      const source = join(scratch, String(entries.size));
      if (inode.kind === 'directory') entries.set(to, { kind: 'directory' });
      if (inode.kind === 'symlink') entries.set(to, { kind: 'symlink', target: inode.target });
      if (inode.kind !== 'file') continue;
      const fd = openSync(source, 'w');
      for (let at = 0; at < inode.size; at += PIECE) writeFully(fd, readContent(image, inode, at, PIECE), at);
      closeSync(fd);
      entries.set(to, { kind: 'file', executable: false, source });
    }
  });
  return entries;
}

/** A debugger looks for symbols in /usr/lib/debug, and for sources where distri has compiled them. */
export async function convertDebugImage(
  served: Manifest,
  section: DebugSection,
  image: string,
  scratch: string,
): Promise<Staged> {
  const folder = section === 'src' ? `out/src/${toBytes(distriName(served.fullName))}` : 'out/lib';
  const identity = debugIdentity(served, section);
  const path = join(scratch, 'converted');
  await writeImage(movedEntries(image, folder, scratch), path);
  const manifest: Manifest = {
    format: 1,
    ...identity,
    summary: `${section === 'src' ? 'sources' : 'debug symbols'} of distri's ${served.name}`,
    size: statSync(path).size,
    sha256: await sha256OfFile(path),
    origin: 'distri',
    closure: [identity.fullName],
    debugFor: [served.fullName],
    ...{ depends: [], commands: [], sonames: [], feeds: [], grafts: [], privileged: [], notes: [] },
  };
  withFile(path, 'r', (fd) => seal(fd, manifest, 'this-boot'));
  return stage(manifest, path);
}
