/** The signing key, and the chain that leads to it from the earlier keys. */
import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import * as z from '../../base/zod';
import { exclusively } from '../../store/locking';
import type { Root } from '../../store/root';
import { findKey, keyLine, type SigningKey, signBytes } from '../format/minisign';
import { type Rotation, rotationMessage, rotationSchema } from '../format/schema';

const SECRET_HINT = 'set ROPKG_SIGNING_KEY to what `ropkg key --secret` prints where the key was made.';

const keyFileSchema = z.object({ format: z.literal(1), secret: z.string(), rotations: z.array(rotationSchema) });

export interface OwnKey extends SigningKey {
  rotations: Rotation[];
}

/** The key, and those that it has replaced. */
export function ownKeyLines(key: OwnKey): string[] {
  return [key.line, ...key.rotations.map((rotation) => rotation.from)];
}

export function keyFile(root: Root): string {
  return join(root.config, 'signing-key.json');
}

/** Undefined if the text holds no key. The parser's own message would quote the secret, so it is dropped. */
function parseKey(text: string): OwnKey | undefined {
  try {
    const { secret: pem, rotations } = parseJson('the signing key', keyFileSchema, text);
    const secret = createPrivateKey(pem);
    return { secret, line: keyLine(secret), rotations };
  } catch (error) {
    if (error instanceof RopkgError && error.code === 'too-new') throw error;
    return undefined;
  }
}

function formatKey({ secret, rotations }: OwnKey): string {
  return JSON.stringify({ format: 1, secret: secret.export({ format: 'pem', type: 'pkcs8' }), rotations });
}

/** For ROPKG_SIGNING_KEY: the key's file as one word, which any store of secrets can hold and mask. */
export function secretOf(key: OwnKey): string {
  return Buffer.from(formatKey(key)).toString('base64');
}

/** A job whose secret is missing gets an empty variable, and must not go on with another key. */
function keyFromVariable(value: string): OwnKey {
  const text = value.trim();
  const key = parseKey(text.startsWith('{') ? text : Buffer.from(text, 'base64').toString());
  if (key) return key;
  const fault = !text ? 'is empty' : findKey(text) ? 'holds a public key' : 'does not hold a signing key';
  throw new RopkgError('invalid', `ROPKG_SIGNING_KEY ${fault}`, { hint: SECRET_HINT });
}

/** The one in ROPKG_SIGNING_KEY, or else the root's. */
export function findOwnKey(root: Root): OwnKey | undefined {
  const variable = process.env.ROPKG_SIGNING_KEY;
  if (variable !== undefined) return keyFromVariable(variable);
  const text = readIfPresent(keyFile(root));
  if (text === undefined) return undefined;
  const key = parseKey(text);
  if (key) return key;
  throw new RopkgError('damaged', `the signing key ${keyFile(root)} is damaged`, {
    hint: 'restore it from a backup, or delete it to get a new key.',
  });
}

/** For a root that may be thrown away after the call, where a new key would be lost with it. */
export function requireOwnKey(root: Root): OwnKey {
  const key = findOwnKey(root);
  if (key) return key;
  throw new RopkgError('not-found', 'there is no signing key: ROPKG_SIGNING_KEY is not set, and this root has none', {
    hint: `${SECRET_HINT} For a new repository, that command makes a key.`,
  });
}

function makeKey(old: OwnKey | undefined): OwnKey {
  const secret = generateKeyPairSync('ed25519').privateKey;
  const line = keyLine(secret);
  if (!old) return { secret, line, rotations: [] };
  const signature = signBytes(old, rotationMessage(line)).toString('base64');
  return { secret, line, rotations: [...old.rotations, { from: old.line, to: line, signature }] };
}

function saveKey(root: Root, key: OwnKey): OwnKey {
  makeFolder(root.config);
  writeAtomically(keyFile(root), `${formatKey(key)}\n`, { mode: 0o600, durable: true });
  return key;
}

/** Made on first use. */
export function ownKey(root: Root): OwnKey {
  return findOwnKey(root) ?? exclusively(root, () => findOwnKey(root) ?? saveKey(root, makeKey(undefined)));
}

/**
 * Replaces the key. The old one signs the new one, so that clients follow by themselves. The successor of a key in
 * ROPKG_SIGNING_KEY is saved nowhere, so the caller must say that its secret `isShown`.
 */
export function rotateKey(root: Root, isShown: boolean): OwnKey {
  if (process.env.ROPKG_SIGNING_KEY === undefined)
    return exclusively(root, () => saveKey(root, makeKey(findOwnKey(root))));
  if (isShown) return makeKey(findOwnKey(root));
  throw new RopkgError('usage', 'the key is in ROPKG_SIGNING_KEY, which ropkg cannot change', {
    hint: 'run `ropkg key --rotate --secret`, and put what it prints in place of the old secret.',
  });
}
