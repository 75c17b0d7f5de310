import type { IncomingMessage } from 'node:http';
import { RopkgError } from '../base/errors';
import { sha256 } from '../base/hash';
import { readTyped } from '../base/text';

/** The characters that RFC 6750 allows, none of which can end a header. */
const TOKEN = /^[\w.~+/-]+=*$/;

/** A file of bearer tokens, one to a line. Lines that start with # are comments. */
export function readTokens(path: string): string[] {
  const lines = readTyped(path)
    .split('\n')
    .map((line) => line.trim());
  const bad = lines.findIndex((line) => line && !line.startsWith('#') && !TOKEN.test(line));
  if (bad >= 0)
    throw new RopkgError('invalid', `${path}:${bad + 1}: a token may hold only letters, digits and . _ ~ + / - =`);
  const tokens = lines.filter((line) => TOKEN.test(line));
  if (tokens.length === 0) throw new RopkgError('invalid', `${path} holds no token`);
  return tokens;
}

export function readToken(path: string): string {
  return readTokens(path)[0] as string;
}

/** Digests are compared, so that the time taken says nothing of a token. */
export function hasToken(request: IncomingMessage, tokens: string[]): boolean {
  const given = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
  return given !== undefined && tokens.map(sha256).includes(sha256(given));
}
