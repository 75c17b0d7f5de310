/** Fetches a program together with its libraries. The loader would ask for them one by one, and page by page. */
import { debug } from '../../base/debug';
import { parseElfFrom } from '../../base/elf/read';
import { messageOf } from '../../base/errors';
import type { Inode } from '../../squashfs/reader';
import type { Image } from '../images';
import { FileNode, readAnySize } from '../nodes';
import { whenReady } from '../waiting';

const ELF_MAGIC = 0x7f454c46;
/** Of a larger file, a start touches too little. */
const MAX_FETCHED_WHOLE = 8 * 1024 * 1024;

const seen = new WeakSet<FileNode>();

/** Where the link for a library in the package's lib/ leads. */
function findLibrary({ image }: FileNode, name: string): FileNode | undefined {
  const link = image.find(`lib/${name}`);
  const target = link?.kind === 'symlink' ? image.reader().inode(link.reference, 'symlink').target : '';
  const [, owner, path] = /^\/ro\/([^/]+)\/(.+)$/s.exec(target) ?? [];
  if (!owner || !path) return undefined;
  const holder = image.pool.get(owner);
  const entry = holder.find(path);
  return entry?.kind === 'file' ? FileNode.of(holder, holder.reader().inode(entry.reference, 'file')) : undefined;
}

async function fetchWithLibraries(file: FileNode): Promise<void> {
  if (!file.image.fetcher) return;
  file.prefetch(MAX_FETCHED_WHOLE);
  const read = (offset: number, length: number): Buffer => Buffer.concat(readAnySize(file, offset, length));
  const elf = await whenReady(() => parseElfFrom(read, file.attributes().size));
  const fetchLibrary = async (name: string): Promise<void> => {
    const library = await whenReady(() => findLibrary(file, name));
    if (!library || seen.has(library)) return;
    seen.add(library);
    await fetchWithLibraries(library);
  };
  await Promise.all((elf?.needed ?? []).map(fetchLibrary));
}

/** `start` is the file's first bytes, which have just been read. */
export function noticeRead(image: Image, inode: Inode, start: Buffer): void {
  const file = FileNode.of(image, inode);
  if (seen.has(file) || start.length < 4 || start.readUInt32BE(0) !== ELF_MAGIC) return;
  seen.add(file);
  // The slices of the read that is being answered must stay valid. If a download fails or the file is
  // not valid ELF, the loader's own reads say why.
  setImmediate(() =>
    fetchWithLibraries(file).catch((error: unknown) =>
      debug('daemon', () => `cannot fetch a program of ${file.image.name} ahead: ${messageOf(error)}`),
    ),
  );
}
