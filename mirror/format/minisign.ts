/** Ed25519 keys and signatures in minisign's format, so that `minisign -V` can check an index. */
import type { KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { errnoOf, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { readTyped } from '../../base/text/text';

const loadCrypto = lazy<typeof import('node:crypto')>(() => require('node:crypto'));

/** Loaded at its first use: most commands that read a configuration never need it. */

export interface SigningKey {
  /** The public key's line, which starts with `RW`. */
  line: string;
  secret: KeyObject;
}

const KEY_LINE = /^RW[Q-T][A-Za-z0-9+/]{53}$/;
const TRUSTED = 'trusted comment: ';

/** A key's line holds "Ed", an id of 8 bytes, and the key. */
function idOf(line: string): Buffer {
  return Buffer.from(line, 'base64').subarray(2, 10);
}

function showId(id: Buffer): string {
  return Buffer.from(id).reverse().toString('hex').toUpperCase();
}

export function keyLine(secret: KeyObject): string {
  const key = Buffer.from(loadCrypto().createPublicKey(secret).export({ format: 'jwk' }).x ?? '', 'base64url');
  return Buffer.concat([
    Buffer.from('Ed'),
    loadCrypto().createHash('sha256').update(key).digest().subarray(0, 8),
    key,
  ]).toString('base64');
}

/** Finds the key in a line, or in the text of a `.pub` file. */
export function findKey(text: string): string | undefined {
  const lines = text.split(/[\r\n]/).map((line) => line.trim());
  const keys = lines.filter((line) => line && !/^(untrusted comment:|#)/.test(line));
  return keys.length === 1 && KEY_LINE.test(keys[0] ?? '') ? keys[0] : undefined;
}

/** What a user gave for a key: the key itself, or a file that holds it. */
export function readKeyArgument(argument: string): string {
  const isFile = !findKey(argument) && existsSync(argument);
  const key = findKey(isFile ? readTyped(argument) : argument);
  if (key) return key;
  const what = isFile
    ? `${argument} does not hold exactly one public key`
    : `${JSON.stringify(argument.slice(0, 80))} is neither a public key nor a file`;
  throw new RopkgError('invalid', what, {
    hint: 'a key is 56 characters that start with RW; its owner prints it with `ropkg key`.',
  });
}

export function signBytes(key: SigningKey, message: Uint8Array): Buffer {
  return loadCrypto().sign(null, message, key.secret);
}

export function verifyBytes(line: string, message: Uint8Array, signature: Uint8Array): boolean {
  try {
    const x = Buffer.from(line, 'base64').subarray(10).toString('base64url');
    return loadCrypto().verify(
      null,
      message,
      loadCrypto().createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } }),
      signature,
    );
  } catch (error) {
    // The bytes are not an Ed25519 key.
    if (!/^ERR_(CRYPTO|OSSL)_/.test(errnoOf(error) ?? '')) throw error;
    return false;
  }
}

function prehash(message: Uint8Array): Buffer {
  return loadCrypto().createHash('blake2b512').update(message).digest();
}

/** The four lines of a `.minisig` file. */
export function signMessage(key: SigningKey, message: Uint8Array, comment: string): string {
  const signature = signBytes(key, prehash(message));
  return [
    'untrusted comment: ropkg repository index',
    Buffer.concat([Buffer.from('ED'), idOf(key.line), signature]).toString('base64'),
    TRUSTED + comment,
    `${signBytes(key, Buffer.concat([signature, Buffer.from(comment)])).toString('base64')}\n`,
  ].join('\n');
}

/** What is wrong with a signature, if anything. */
export function signatureFault(line: string, message: Uint8Array, signatureLines: string[]): string | undefined {
  const [, encoded = '', comment = '', global = ''] = signatureLines;
  const bytes = Buffer.from(encoded, 'base64');
  if (bytes.length !== 74 || bytes.toString('latin1', 0, 2) !== 'ED' || !comment.startsWith(TRUSTED)) {
    return 'its index has no valid signature';
  }
  const id = bytes.subarray(2, 10);
  const signature = bytes.subarray(10);
  if (!id.equals(idOf(line)))
    return `its index has the signature of key ${showId(id)}, not of the trusted key ${showId(idOf(line))}`;
  const commented = Buffer.concat([signature, Buffer.from(comment.slice(TRUSTED.length))]);
  const good =
    verifyBytes(line, prehash(message), signature) && verifyBytes(line, commented, Buffer.from(global, 'base64'));
  return good ? undefined : 'its index does not match its signature';
}
