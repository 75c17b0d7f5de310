/** This root's signing key, and the chain that leads to it from its earlier keys. */
import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import * as z from '../../base/zod';
import { exclusively } from '../../store/locking';
import type { Root } from '../../store/root';
import { keyLine, type SigningKey, signBytes } from '../format/minisign';
import { type Rotation, rotationMessage, rotationSchema } from '../format/schema';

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

export function findOwnKey(root: Root): OwnKey | undefined {
  const text = readIfPresent(keyFile(root));
  if (text === undefined) return undefined;
  try {
    const { secret: pem, rotations } = parseJson('the signing key', keyFileSchema, text);
    const secret = createPrivateKey(pem);
    return { secret, line: keyLine(secret), rotations };
  } catch (error) {
    if (error instanceof RopkgError && error.code === 'too-new') throw error;
    // The parser's own message would quote the secret, so it is not kept as the cause either.
    throw new RopkgError('damaged', `the signing key ${keyFile(root)} is damaged`, {
      hint: 'restore it from a backup, or delete it to get a new key.',
    });
  }
}

function createKey(root: Root, old: OwnKey | undefined): OwnKey {
  const secret = generateKeyPairSync('ed25519').privateKey;
  const line = keyLine(secret);
  const rotations = old
    ? [
        ...old.rotations,
        { from: old.line, to: line, signature: signBytes(old, rotationMessage(line)).toString('base64') },
      ]
    : [];
  makeFolder(root.config);
  const text = JSON.stringify({ format: 1, secret: secret.export({ format: 'pem', type: 'pkcs8' }), rotations });
  writeAtomically(keyFile(root), `${text}\n`, { mode: 0o600, durable: true });
  return { secret, line, rotations };
}

/** Made on first use. */
export function ownKey(root: Root): OwnKey {
  return findOwnKey(root) ?? exclusively(root, () => findOwnKey(root) ?? createKey(root, undefined));
}

/** Replaces the key. The old one signs the new one, so that clients follow by themselves. */
export function rotateKey(root: Root): OwnKey {
  return exclusively(root, () => createKey(root, findOwnKey(root)));
}
