/** Replaces the content of a file that belongs to a person, and nothing else about it. */
import {
  closeSync,
  fchmodSync,
  fchownSync,
  fdatasyncSync,
  fstatSync,
  ftruncateSync,
  openSync,
  readFileSync,
  realpathSync,
  type Stats,
  statSync,
} from 'node:fs';
import { errnoOf, RopkgError } from '../errors';
import { decodeTyped, encodingOf } from '../text/text';
import { replaceAtomically, withFile, writeFully } from './files';

const LINE_END = /\r+\n?|\n/g;

/** Lines of `old` keep their own endings, also if they were changed. New ones take that of the first line. */
function withLineEndings(text: string, old: string): string {
  if (!old.includes('\r')) return text;
  const endings = old.match(LINE_END) as string[];
  if (new Set(endings).size === 1) return text.replaceAll('\n', endings[0] as string);
  const before = old.split(LINE_END).slice(0, -1);
  const after = text.split('\n');
  const unended = after.pop();
  let next = 0;
  const ended = after.map((line, index) => {
    // A blank line tells nothing about where it was, unless the line after it agrees.
    const isSame = (at: number): boolean =>
      before[at] === line && (line !== '' || at === next || before[at + 1] === after[index + 1]);
    let at = next;
    while (at < before.length && !isSame(at)) at++;
    const isChanged = before[next] !== after[index + 1] && before[next + 1] === after[index + 1];
    if (at === before.length && isChanged) at = next;
    if (at === before.length) return line + endings[0];
    next = at + 1;
    return line + endings[at];
  });
  return ended.join('') + unended;
}

/** `text` in the encoding of `original`, with its byte-order mark and its line endings. */
export function encodeLike(original: Buffer, text: string): Buffer {
  const encoding = encodingOf(original);
  const old = new TextDecoder(encoding, { ignoreBOM: true }).decode(original);
  const mark = /^\ufeff*/.exec(old)?.[0] ?? '';
  const whole = mark + withLineEndings(text, old.slice(mark.length));
  if (encoding === 'utf-8') return Buffer.from(whole);
  const bytes = Buffer.from(whole, 'utf16le');
  return encoding === 'utf-16be' ? bytes.swap16() : bytes;
}

/** Whether this is how a user is refused who may not give a file to that owner or group. */
export function cannotKeepOwner(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).syscall === 'fchown' && ['EPERM', 'EINVAL'].includes(errnoOf(error) ?? '');
}

/** Replaces a file atomically by one with the owner, group and mode of `like`. `finish` is given the open new file. */
export function replaceLike(path: string, bytes: Buffer, like: Stats, finish?: (fd: number) => void): void {
  replaceAtomically(path, (temporary) => {
    const fd = openSync(temporary, 'wx+', 0o600);
    try {
      const made = fstatSync(fd);
      if (made.uid !== like.uid || made.gid !== like.gid) fchownSync(fd, like.uid, like.gid);
      writeFully(fd, bytes, 0);
      fchmodSync(fd, like.mode & 0o7777);
      finish?.(fd);
    } finally {
      closeSync(fd);
    }
  });
}

/** The new end is written first, so that a full disk leaves the old content whole. */
function overwrite(path: string, bytes: Buffer, oldLength: number): void {
  withFile(path, 'r+', (fd) => {
    try {
      writeFully(fd, bytes.subarray(oldLength), oldLength);
    } catch (error) {
      ftruncateSync(fd, oldLength);
      throw error;
    }
    writeFully(fd, bytes.subarray(0, oldLength), 0);
    ftruncateSync(fd, bytes.length);
    fdatasyncSync(fd);
  });
}

/**
 * Changes a typed file from `before` to `after`, both as `readTyped` gives them. It writes through a symlink. A user who
 * may write the file but does not own it writes in place, which is the only way for them to keep its owner.
 */
export function rewriteTyped(path: string, before: string, after: string): void {
  const real = realpathSync(path);
  const original = readFileSync(real);
  if (decodeTyped(original, path) !== before)
    throw new RopkgError('conflict', `${path} was edited while this command ran`, { hint: 'run the command again.' });
  const bytes = encodeLike(original, after);
  const checkReadsBack = (written: Buffer): void => {
    if (decodeTyped(written, path) !== after)
      throw new RopkgError('invalid', `cannot change ${path}: the new text does not read back as it was written`, {
        hint: 'the file is unchanged. Save it as UTF-8, and try again.',
      });
  };
  try {
    replaceLike(real, bytes, statSync(real), (fd) => {
      fdatasyncSync(fd);
      checkReadsBack(readFileSync(fd));
    });
  } catch (error) {
    if (!cannotKeepOwner(error)) throw error;
    checkReadsBack(bytes);
    overwrite(real, bytes, original.length);
  }
}
