import { symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, posix } from 'node:path';
import { RopkgError } from '../base/errors';
import { makeFolder, removeFile, removeTree } from '../base/files';
import { compareText, fromBytes, toBytes } from '../base/text';
import { runTool } from '../base/tools';
import { addon } from './addon';

export type ImageEntry =
  { kind: 'directory' } | { kind: 'file'; executable: boolean; source: string } | { kind: 'symlink'; target: string };

/**
 * Every time in an image: 1980-01-02. Zero means "unknown" to some programs, and ZIP files, such as Python's wheels,
 * cannot hold a time before 1980 in any zone.
 */
export const IMAGE_TIME = 315619200;

/** docs/performance.md gives the reasons for these. */
const SETTINGS = { blockSize: 64 * 1024, level: 7 };
const MAX_NAME = 255;

function checkPrintable(text: string, path: string): string {
  if (/[\n\r\0]/.test(text) || path.split('/').some((name) => name.length > MAX_NAME)) {
    throw new RopkgError(
      'invalid',
      `the path ${JSON.stringify(fromBytes(path))} has a line break or a name of over ${MAX_NAME} bytes`,
    );
  }
  return text;
}

/** A pack file drops the white space that a target starts with, and has no way to quote it. */
export function isSpacedLink(entry: ImageEntry): boolean {
  return entry.kind === 'symlink' && /^[ \t\v\f]/.test(entry.target);
}

const quote = (path: string): string => `"/${checkPrintable(path, path).replace(/["\\]/g, '\\$&')}"`;

/** Makes the link in a folder of its own, and has gensquashfs read that. */
function describeByExample(path: string, target: string, folder: string): string {
  const name = Buffer.from(posix.basename(path), 'latin1');
  symlinkSync(
    Buffer.from(checkPrintable(target, path), 'latin1'),
    Buffer.concat([Buffer.from(`${makeFolder(folder)}/`), name]),
  );
  const location = `${basename(dirname(folder))}/${basename(folder)}`;
  return `glob ${quote(path.slice(0, Math.max(0, path.lastIndexOf('/'))))} 0777 0 0 -type l ${toBytes(location)}\n`;
}

/** A line of gensquashfs's pack file. */
function describe(path: string, entry: ImageEntry): string {
  const quoted = quote(path);
  if (entry.kind === 'directory') return `dir ${quoted} 0755 0 0\n`;
  if (entry.kind === 'symlink') return `slink ${quoted} 0777 0 0 ${checkPrintable(entry.target, path)}\n`;
  return `file ${quoted} ${entry.executable ? '0755' : '0644'} 0 0 ${toBytes(entry.source)}\n`;
}

/**
 * Writes a zstd image whose bytes depend on the entries and on `writerVersion` alone. Paths are byte strings with no
 * leading slash. A `draft` is compressed as little as possible, for an image that is used once.
 */
export async function writeImage(
  entries: Iterable<[string, ImageEntry]>,
  output: string,
  draft = false,
): Promise<void> {
  const sorted = [...entries].sort(([a], [b]) => compareText(a, b));
  const [packFile, links] = [`${output}.list`, `${output}.links`];
  const line = ([path, entry]: [string, ImageEntry], index: number): string =>
    entry.kind === 'symlink' && isSpacedLink(entry)
      ? describeByExample(path, entry.target, `${links}/${index}`)
      : describe(path, entry);
  try {
    writeFileSync(packFile, sorted.map(line).join(''), 'latin1');
    await runTool('gensquashfs', [
      ...['--quiet', '--force', '--no-tail-packing', '--pack-file', packFile, '--pack-dir', dirname(output)],
      ...['--compressor', 'zstd', '--comp-extra', `level=${draft ? 1 : SETTINGS.level}`],
      ...['--block-size', String(SETTINGS.blockSize), '--defaults', `uid=0,gid=0,mode=0755,mtime=${IMAGE_TIME}`],
      output,
    ]);
  } finally {
    removeFile(packFile);
    removeTree(links);
  }
}

/** All that decides an image's bytes besides its entries. It goes into tags, so that one name never has two digests. */
export async function writerVersion(): Promise<string> {
  const tool = /\d+(\.\d+)+/.exec(await runTool('gensquashfs', ['--version']))?.[0];
  return `gensquashfs ${tool} zstd ${addon().zstdVersion()} ${JSON.stringify(SETTINGS)}`;
}
