/** Gives apt's failures the types and codes that ropkg's own client has for them. apt tells them apart only in words. */
import { type ErrorCode, RopkgError } from '../../../base/errors';
import { FileForbiddenError, FileGoneError } from '../client';

/** The first that fits counts. */
const CAUSES: [RegExp, ErrorCode][] = [
  [/NO_PUBKEY|not signed|BADSIG|Clearsigned file isn't valid|signatures were invalid/, 'signature'],
  [/Release file for \S+ is (expired|not valid yet)/, 'expired'],
  [/Hash Sum mismatch|File has unexpected size/, 'damaged'],
  [/\s404\s|\s410\s|File not found|Failed to stat/, 'not-found'],
];
const FORBIDDEN = /\s403\s/;

/** Other errors, such as a missing apt, are given back as they are. */
export function classifyFailure(error: unknown): unknown {
  if (!(error instanceof RopkgError) || error.code !== 'tool-failed') return error;
  const { message } = error;
  const code = CAUSES.find(([words]) => words.test(message))?.[1] ?? 'network';
  if (code === 'not-found') return new FileGoneError(code, message, { cause: error });
  const Kind = code === 'network' && FORBIDDEN.test(message) ? FileForbiddenError : RopkgError;
  return new Kind(code, message, { cause: error });
}
