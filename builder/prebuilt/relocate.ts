/** Writes a package's own path where its files have the prefix that they were built for. */
import { RopkgError } from '../../base/errors';
import { type Piece, readInChunks, readSource, type Source, slice, zeros } from '../../base/fs/pieces';
import { showName } from '../../debian/deb/tar';
import type { PackageTree } from '../../hermetic/tree';

/** As much as git reads to tell a text from other files. */
const TEXT_SAMPLE = 8000;
/** A compiler's flags or a list of folders is far shorter. */
const MAX_STRING = 2 ** 20;
/** These record the lengths of their strings, so a shorter one would spoil them. */
const COUNTS_BYTES = /\.(pyc|class|jar|zip|whl)$/;
/** After /opt/tool, these make it another folder. */
const MORE_OF_NAME = /^[\w-]/;

function offsetsOf(source: Source, wanted: Buffer): number[] {
  const offsets: number[] = [];
  let start = 0;
  for (const chunk of readInChunks(source, wanted.length - 1)) {
    for (let at = chunk.indexOf(wanted); at >= 0; at = chunk.indexOf(wanted, at + wanted.length))
      offsets.push(start + at);
    start += chunk.length - (wanted.length - 1);
  }
  const nextByte = (at: number): string => readSource(slice(source, at + wanted.length), 1).toString('latin1');
  return offsets.filter((at) => !MORE_OF_NAME.test(nextByte(at)));
}

/** In a binary file nothing may move, so each string keeps its length with zeros at its end. */
function replaceAt(source: Source, offsets: number[], from: string, to: string, isText: boolean): Piece[] {
  const pieces: Piece[] = [];
  let done = 0;
  for (const offset of offsets) {
    if (offset < done) continue;
    const following = isText ? from : readSource(slice(source, offset), MAX_STRING).toString('latin1');
    const old = following.split('\0', 1)[0] ?? '';
    const parts = old.split(from).slice(1);
    const replaced = Buffer.from(parts.map((rest) => (MORE_OF_NAME.test(rest) ? from : to) + rest).join(''), 'latin1');
    pieces.push(...slice(source, done, offset), replaced);
    if (!isText && old.length > replaced.length) pieces.push(zeros(old.length - replaced.length));
    done = offset + old.length;
  }
  return [...pieces, ...slice(source, done)];
}

/** `from` and `to` are byte strings. */
export function relocate(tree: PackageTree, from: string, to: string): void {
  const wanted = Buffer.from(from, 'latin1');
  const edited = new Map<Source, Source>();
  for (const [path, entry] of tree.files()) {
    const offsets = COUNTS_BYTES.test(path) ? [] : offsetsOf(entry.source, wanted);
    if (offsets.length === 0) continue;
    const isText = !readSource(entry.source, TEXT_SAMPLE).includes(0);
    if (!isText && to.length > from.length) {
      throw new RopkgError('invalid', `the prefix in its binary file ${showName(path)} is too short to be replaced`, {
        hint: `build it for a prefix of at least ${to.length} bytes.`,
      });
    }
    // Hard links stay one file.
    const source = edited.get(entry.source) ?? replaceAt(entry.source, offsets, from, to, isText);
    edited.set(entry.source, source);
    tree.entries.set(path, { ...entry, source });
  }
}
