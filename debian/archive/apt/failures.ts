/** Gives apt's failures the types and codes that ropkg's own client has for them. apt tells them apart only in words. */
import { type ErrorCode, RopkgError } from '../../../base/errors';
import { FileForbiddenError, FileGoneError } from '../client';

/** The first that fits counts. apt puts two spaces after a status. */
const CAUSES: [RegExp, ErrorCode][] = [
  // After a refusal, apt goes on to say that the source is not signed.
  [/ 40[13] {2}\S/, 'network'],
  [/NO_PUBKEY|not signed|BADSIG|Clearsigned file isn't valid|signatures were invalid/, 'signature'],
  [/Release file for \S+ is (expired|not valid yet)/, 'expired'],
  [/Hash Sum mismatch|File has unexpected size/, 'damaged'],
  [/ (404|410) {2}\S|File not found|Failed to stat|does not have a Release file/, 'not-found'],
];
const FORBIDDEN = / 403 {2}\S/;

/** Other errors, such as an apt that is missing or was killed, are given back as they are. */
export function classifyFailure(error: unknown): unknown {
  if (!(error instanceof RopkgError) || error.code !== 'tool-failed' || error.retryable) return error;
  const { message } = error;
  const code = CAUSES.find(([words]) => words.test(message))?.[1] ?? 'network';
  if (code === 'not-found') return new FileGoneError(code, message, { cause: error });
  const Kind = code === 'network' && FORBIDDEN.test(message) ? FileForbiddenError : RopkgError;
  return new Kind(code, message, { cause: error });
}
