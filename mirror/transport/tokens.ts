import type { IncomingMessage } from 'node:http';
import { RopkgError } from '../../base/errors';
import { requireTrusted } from '../../base/fs/trust';
import { sha256 } from '../../base/hash';
import { readTyped } from '../../base/text/text';

/** The characters that RFC 6750 allows, none of which can end a header. */
const TOKEN = /^[\w.~+/-]+=*$/;
const RULE = 'a token may hold only letters, digits and . _ ~ + / - =';

/** A file of bearer tokens, one to a line. Lines that start with # are comments. */
export function readTokens(path: string): string[] {
  const lines = readTyped(path)
    .split('\n')
    .map((line) => line.trim());
  const bad = lines.findIndex((line) => line && !line.startsWith('#') && !TOKEN.test(line));
  if (bad >= 0) throw new RopkgError('invalid', `${path}:${bad + 1}: ${RULE}`);
  const tokens = lines.filter((line) => TOKEN.test(line));
  if (tokens.length === 0) throw new RopkgError('invalid', `${path} holds no token`);
  return tokens;
}

export function checkToken(token: string): string {
  if (TOKEN.test(token)) return token;
  throw new RopkgError('invalid', RULE);
}

export function readToken(path: string): string {
  // Another user's symlink could have any one-line secret of ours sent to the server.
  requireTrusted(path);
  const [first = ''] = readTokens(path);
  return first;
}

/** A browser gives it as a password. Digests are compared, so that the time taken says nothing of a token. */
export function hasToken(request: IncomingMessage, tokens: string[]): boolean {
  const [, scheme = '', value = ''] = /^(Bearer|Basic) +(\S+)$/i.exec(request.headers.authorization ?? '') ?? [];
  const given =
    scheme.toLowerCase() === 'basic'
      ? Buffer.from(value, 'base64')
          .toString()
          .replace(/^[^:]*:/, '')
      : value;
  return tokens.map(sha256).includes(sha256(given));
}
