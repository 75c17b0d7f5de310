/** The keys that may sign a source's Release file. */
import { readFileSync } from 'node:fs';
import { cannot } from '../../../base/errors';

const ARMOURED_KEY = /-----BEGIN PGP PUBLIC KEY BLOCK-----(.*?)-----END PGP PUBLIC KEY BLOCK-----/gs;
const FINGERPRINT = /^[0-9a-f]{40,64}!?$/i;

export interface Keys {
  /** In OpenPGP's binary form, the only one that gpgv reads. */
  keyring: Buffer;
  /** If there are any, only these keys count. One that ends in ! does not stand for its subkeys. */
  fingerprints: string[];
}

/** The files of one check, in a folder of their own. */
export interface SignedFiles {
  folder: string;
  keyring: string;
  signed: string;
  /** Undefined if the signature is part of `signed`. The text that it covers is then written to `text`. */
  signature: string | undefined;
  text: string;
}

function dearmour(bytes: Buffer): Buffer {
  const blocks = [...bytes.toString('latin1').matchAll(ARMOURED_KEY)].map(([, block = '']) => {
    // This leaves out the headers, the checksum, and the dot that stands for an empty line in a field.
    const lines = block.split('\n').filter((line) => /^\s*[A-Za-z0-9+/]+=*\s*$/.test(line));
    return Buffer.from(lines.join(''), 'base64');
  });
  return blocks.length > 0 ? Buffer.concat(blocks) : bytes;
}

function readKeyring(path: string): Buffer {
  try {
    return dearmour(readFileSync(path));
  } catch (error) {
    throw cannot('read its keyring', error);
  }
}

/** The keys that a Signed-By option names. `usual` gives the keyrings for a source that names none. */
export function readKeys(signedBy: string | undefined, usual: () => string[]): Keys {
  if (signedBy?.includes('-----BEGIN')) return { keyring: dearmour(Buffer.from(signedBy)), fingerprints: [] };
  const words = signedBy?.split(/[\s,]+/).filter(Boolean) ?? [];
  const paths = words.filter((word) => !FINGERPRINT.test(word));
  return {
    keyring: Buffer.concat((paths.length > 0 ? paths : usual()).map(readKeyring)),
    fingerprints: words.filter((word) => FINGERPRINT.test(word)).map((word) => word.toUpperCase()),
  };
}
