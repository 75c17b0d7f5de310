/** Checks the signature of a Release file, with whichever of apt's two verifiers the host has. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../../base/errors';
import { makeFolder, removeTree, uniqueSuffix } from '../../../base/fs/files';
import { isClearsigned } from '../release';
import { findVerifier } from '../verifier';
import { checkWithGpgv } from './gpgv';
import type { Keys } from './keys';
import { checkWithSqv } from './sqv';

const CHECKS = { gpgv: checkWithGpgv, sqv: checkWithSqv };

/** Returns the text that the signature covers, and nothing that stands around it. Files go below `work`. */
export async function verify(signed: Buffer, detached: Buffer | undefined, keys: Keys, work: string): Promise<string> {
  // gpgv would also take a compressed message, of any size.
  if (!detached && !isClearsigned(signed.toString('latin1', 0, 64)))
    throw new RopkgError('signature', 'its InRelease is not a signed text; does the network ask for a login?');
  const folder = makeFolder(join(work, `check-${uniqueSuffix()}`));
  const put = (name: string, bytes: Buffer): string => {
    writeFileSync(join(folder, name), bytes);
    return join(folder, name);
  };
  try {
    const files = {
      folder,
      keyring: put('keys.gpg', keys.keyring),
      signed: put('signed', signed),
      signature: detached && put('signature', detached),
      text: join(folder, 'text'),
    };
    await CHECKS[findVerifier().tool](files, keys);
    return (detached ? signed : readFileSync(files.text)).toString();
  } finally {
    removeTree(folder);
  }
}
