/** Finds and downloads the files of Debian's source packages. */

import { renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { explain } from '../../../base/errors';
import { removeFile, uniqueSuffix } from '../../../base/fs/files';
import { sha256 } from '../../../base/hash';
import { type ArchiveClient, MAX_INDEX_AGE } from '../../../debian/archive/client';
import { readCompressed } from '../../../debian/archive/compression';
import { parseFields } from '../../../debian/deb/control';

export interface SourcePackage {
  /** Its stanza in the index, by lower-case name. */
  fields: Map<string, string>;
  files: { name: string; sha256: string; size: number; uri: string }[];
}

function toPackage(lines: string[], base: string): SourcePackage {
  const fields = parseFields(lines.join('\n'));
  const files = [...(fields.get('checksums-sha256') ?? '').matchAll(/(\w{64}) +(\d+) +(\S+)/g)].map(
    ([, digest = '', size, name = '']) => ({
      name,
      sha256: digest,
      size: Number(size),
      uri: base + `${fields.get('directory')}/${name}`.replaceAll('+', '%2b'),
    }),
  );
  return { fields, files };
}

/** A file that is up to date, or undefined if the source offers none. */
async function fetchIndex(client: ArchiveClient, packagesUri: string): Promise<string | undefined> {
  const uri = packagesUri.replace(/binary-[^/]+\/Packages$/, 'source/Sources.xz');
  const path = join(client.folder, `sources-${sha256(uri).slice(0, 16)}.xz`);
  if (Date.now() - (statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? 0) <= MAX_INDEX_AGE) return path;
  if (uri === packagesUri) return undefined;
  // Other builds may look for their sources meanwhile, and must not read half a file.
  const partial = join(client.folder, `partial-${uniqueSuffix()}`);
  try {
    await client.fetch([{ uri, path: partial }]);
    renameSync(partial, path);
    return path;
  } catch (error) {
    if (!explain(error)) throw error;
    return undefined;
  } finally {
    removeFile(partial);
  }
}

/** The Sources indexes are not checked against a signature: they only say where to look for a digest that a recipe has. */
export async function* sourcePackages(
  client: ArchiveClient,
  isWanted: (name: string) => boolean,
): AsyncGenerator<SourcePackage> {
  for (const { base, uri } of await client.indexFiles()) {
    const index = await fetchIndex(client, uri);
    if (!index) continue;
    const input = Readable.from(readCompressed(index));
    try {
      let lines: string[] | undefined;
      for await (const line of createInterface({ input })) {
        if (line.startsWith('Package: ')) lines = isWanted(line.slice(9)) ? [] : undefined;
        if (line === '' && lines) yield toPackage(lines, base);
        if (line === '') lines = undefined;
        lines?.push(line);
      }
      if (lines) yield toPackage(lines, base);
    } finally {
      input.destroy();
    }
  }
}

/** The main archive of upstream's files. */
export function upstreamArchive({ files }: SourcePackage): SourcePackage['files'][number] | undefined {
  return (
    files.find(({ name }) => /\.orig\.tar\.\w+$/.test(name)) ??
    files.find(({ name }) => /(?<!\.debian)\.tar\.\w+$/.test(name))
  );
}
