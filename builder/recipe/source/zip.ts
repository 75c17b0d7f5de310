/** Turns a zip file into a tar file, so that there is one way to unpack a source. */
import { createWriteStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { type Pack, pack } from 'tar-stream';
import { type Entry, type Options, open, type ZipFile } from 'yauzl';
import { explain, messageOf, RopkgError } from '../../../base/errors';

const TYPE_BITS = 0o170000;
const SYMLINK = 0o120000;
const MAX_TARGET = 4096;

function nextEntry(zip: ZipFile): Promise<Entry | undefined> {
  return new Promise<Entry | undefined>((resolve, reject) => {
    zip.once('entry', resolve).once('end', resolve).once('error', reject).readEntry();
  }).finally(() => {
    for (const event of ['entry', 'end', 'error']) zip.removeAllListeners(event);
  });
}

/** Tools that write names in UTF-8 often do not say so, and unzip takes them as they are. */
function nameOf(entry: Entry): string {
  const name = (entry.fileName as unknown as Buffer).toString().replaceAll('\\', '/');
  if (name.startsWith('/') || name.split('/').includes('..'))
    throw new RopkgError('invalid', `its entry ${JSON.stringify(name.slice(0, 200))} leads out of its folder`);
  return name;
}

async function copyEntry(zip: ZipFile, entry: Entry, tar: Pack): Promise<void> {
  const name = nameOf(entry);
  const mode = entry.externalFileAttributes >>> 16;
  const header = { name, mtime: entry.getLastModDate({ timezone: 'UTC' }), mode: 0o755 };
  if (name.endsWith('/')) return void tar.entry({ ...header, type: 'directory' });
  if (entry.isEncrypted()) throw new RopkgError('invalid', 'it is encrypted');
  const content = await promisify<Entry, Readable>(zip.openReadStream).call(zip, entry);
  if ((mode & TYPE_BITS) === SYMLINK && entry.uncompressedSize <= MAX_TARGET)
    tar.entry({ ...header, type: 'symlink', linkname: await text(content) });
  else
    await pipeline(content, tar.entry({ ...header, mode: mode & 0o100 ? 0o755 : 0o644, size: entry.uncompressedSize }));
}

export async function zipToTar(path: string, output: string, limit: number): Promise<void> {
  const tar = pack();
  const copyAll = async (): Promise<void> => {
    const settings = { lazyEntries: true, autoClose: false, decodeStrings: false };
    const zip = await promisify<string, Options, ZipFile>(open)(path, settings);
    try {
      for (let size = 0, entry = await nextEntry(zip); entry; entry = await nextEntry(zip)) {
        size += entry.uncompressedSize;
        if (size > limit) throw new RopkgError('too-large', `it unpacks to more than ${limit} bytes`);
        await copyEntry(zip, entry, tar);
      }
      tar.finalize();
    } finally {
      zip.close();
    }
  };
  try {
    await Promise.all([copyAll(), pipeline(tar, createWriteStream(output))]);
  } catch (error) {
    tar.destroy();
    throw explain(error) ?? new RopkgError('damaged', `its archive is damaged: ${messageOf(error)}`, { cause: error });
  }
}
