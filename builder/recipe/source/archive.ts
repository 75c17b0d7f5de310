/** Tells from its content how a source is unpacked. */
import { closeSync, fstatSync, openSync } from 'node:fs';
import { cannot, RopkgError } from '../../../base/errors';
import { readAt, withFile } from '../../../base/fs/files';
import { lazy } from '../../../base/lazy';
import { isTarHeader, TAR_BLOCK } from '../../../debian/deb/tar';
import type { Codec } from '../../../squashfs/decoder';

const loadDecoder = lazy<typeof import('../../../squashfs/decoder')>(() => require('../../../squashfs/decoder'));
const loadZip = lazy<typeof import('./zip')>(() => require('./zip'));
const loadCompression = lazy<typeof import('../../../debian/archive/compression')>(() =>
  require('../../../debian/archive/compression'),
);

/** What a source may unpack to on the host. */
export const MAX_UNPACKED: number = 32 * 2 ** 30;

const MAGIC: [RegExp, Codec | '.zip' | '.lz' | '.Z'][] = [
  [/^1f8b/, '.gz'],
  [/^fd377a585a00/, '.xz'],
  [/^425a683[1-9]/, '.bz2'],
  // pzstd starts with a frame to skip.
  [/^(28b52ffd|5.2a4d18)/, '.zst'],
  [/^5d0000/, '.lzma'],
  [/^504b0304/, '.zip'],
  [/^4c5a4950/, '.lz'],
  [/^1f9d/, '.Z'],
];
const ARCHIVE_NAME = /\.(tar(\.\w+)?|t[bgx]z2?|tzst|zip)$/i;
const SIGNATURE_NAME = /\.(asc|sig|sign|sha\d+)$/i;
/** Zip files that are used as they are. */
const ZIP_FORMATS = /\.(jar|war|aar|apk|whl|egg|xpi|crx|vsix|nupkg|epub|oxt|od[a-z]|docx|xlsx|pptx|pk[34])$/i;

/** A tar file's compression, or `.zip`. */
export type ArchiveKind = (typeof MAGIC)[number][1];

async function holdsTar(path: string, codec: Codec): Promise<boolean> {
  const { Decoder } = loadDecoder();
  const fd = openSync(path, 'r');
  const decoder = new Decoder(codec, { fd, start: 0, size: fstatSync(fd).size });
  try {
    return (await decoder.reach(TAR_BLOCK)) && isTarHeader(decoder.read(0, TAR_BLOCK));
  } finally {
    decoder.close();
    closeSync(fd);
  }
}

/** By a file's first bytes, whatever it holds. */
export function compressionOf(path: string): ArchiveKind | undefined {
  const head = withFile(path, 'r', (fd) => readAt(fd, 0, 8)).toString('hex');
  return MAGIC.find(([pattern]) => pattern.test(head))?.[1];
}

/**
 * Undefined for a file that is no archive. Its name matters only where the content leaves a doubt. `hint` is for one
 * that is only named as an archive.
 */
export async function archiveKind(
  path: string,
  name: string,
  hint = 'to use it as it is, give its source unpack = false.',
): Promise<ArchiveKind | undefined> {
  const head = withFile(path, 'r', (fd) => readAt(fd, 0, TAR_BLOCK));
  if (head.length === TAR_BLOCK && isTarHeader(head)) return '';
  const kind = compressionOf(path);
  const isNamedSo = ARCHIVE_NAME.test(name) && !SIGNATURE_NAME.test(name);
  if (kind === undefined && isNamedSo) {
    const what = /^\s*<(!doctype|html)/i.test(head.toString()) ? 'a web page' : 'not a tar or zip file';
    throw new RopkgError('invalid', `${name} is ${what}`, { hint });
  }
  if (kind === '.zip') return ZIP_FORMATS.test(name) ? undefined : kind;
  if (kind === undefined || isNamedSo) return kind;
  return kind !== '.lz' && kind !== '.Z' && (await holdsTar(path, kind)) ? kind : undefined;
}

/** Writes the archive as a plain tar file. */
export async function writeAsTar(path: string, name: string, kind: Codec | '.zip', output: string): Promise<void> {
  try {
    if (kind === '.zip') await loadZip().zipToTar(path, output, MAX_UNPACKED);
    else {
      const { decompress } = loadCompression();
      await decompress(path, kind, output, MAX_UNPACKED);
    }
  } catch (error) {
    throw cannot(`unpack ${name}`, error);
  }
}
