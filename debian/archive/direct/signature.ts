/** Checks the signature of a Release file with gpgv. */

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cannot, RopkgError } from '../../../base/errors';
import { makeFolder, removeTree, uniqueSuffix } from '../../../base/fs/files';
import { startTool } from '../../../base/process/tools';
import { isClearsigned } from '../release';

const ARMOURED_KEY = /-----BEGIN PGP PUBLIC KEY BLOCK-----(.*?)-----END PGP PUBLIC KEY BLOCK-----/gs;
const FINGERPRINT = /^[0-9a-f]{40,64}!?$/i;
/** OpenPGP's numbers for MD5, SHA-1 and RIPEMD-160. */
const WEAK_DIGESTS = ['1', '2', '3'];

export interface Keys {
  /** In OpenPGP's binary form, the only one that gpgv reads. */
  keyring: Buffer;
  /** If there are any, only these keys count. One that ends in ! does not stand for its subkeys. */
  fingerprints: string[];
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

/** Why the status lines of one signature do not make it a good one. */
function faultOf(lines: string, { fingerprints }: Keys): string | undefined {
  const wordsAfter = (keyword: string): string[] | undefined =>
    new RegExp(`^\\[GNUPG:\\] ${keyword} (.*)`, 'm').exec(lines)?.[1]?.split(' ');
  const [unknown, expired, revoked] = ['NO_PUBKEY', 'EXPKEYSIG', 'REVKEYSIG'].map((each) => wordsAfter(each)?.[0]);
  if (unknown) return `the key ${unknown} is not in its keyring`;
  if (expired || revoked) return `the key ${expired ?? revoked} has ${expired ? 'expired' : 'been revoked'}`;
  if (wordsAfter('EXPSIG')) return 'its signature has expired';
  const valid = wordsAfter('GOODSIG') && wordsAfter('VALIDSIG');
  if (!valid) return 'its signature cannot be checked';
  const [key, digest = '', primary] = [valid[0], valid[7], valid[9]];
  if (WEAK_DIGESTS.includes(digest)) return 'its signature uses a weak digest';
  const isNamed = fingerprints.some((each) => each === key || each === `${key}!` || each === primary);
  return fingerprints.length === 0 || isNamed ? undefined : `Signed-By does not name the key ${key}`;
}

/** An archive signs with several keys, and one that is known is enough. So gpgv's exit status says nothing. */
function checkStatus(status: string, keys: Keys, failure: RopkgError | undefined): void {
  if (failure && !status.includes('[GNUPG:] ')) throw failure;
  if (/^\[GNUPG:\] BADSIG /m.test(status)) throw new RopkgError('signature', 'its signature does not match its text');
  const faults = status
    .split(/^\[GNUPG:\] NEWSIG.*/m)
    .slice(1)
    .map((lines) => faultOf(lines, keys));
  const isOneText = (status.match(/^\[GNUPG:\] PLAINTEXT /gm)?.length ?? 0) <= 1;
  if (faults.includes(undefined) && isOneText && !/^\[GNUPG:\] ERROR proc_pkt/m.test(status)) return;
  const reasons = [...new Set(faults)].filter(Boolean).join(', and ');
  throw new RopkgError('signature', reasons || 'it has no signature that can be read');
}

/** Returns the text that the signature covers, and nothing that stands around it. Files go below `folder`. */
export async function verify(
  signed: Buffer,
  detached: Buffer | undefined,
  keys: Keys,
  folder: string,
): Promise<string> {
  // gpgv would also take a compressed message, of any size.
  if (!detached && !isClearsigned(signed.toString('latin1', 0, 64)))
    throw new RopkgError('signature', 'its InRelease is not a signed text; does the network ask for a login?');
  const home = makeFolder(join(folder, `gpgv-${uniqueSuffix()}`));
  const put = (name: string, bytes: Buffer): string => {
    writeFileSync(join(home, name), bytes);
    return join(home, name);
  };
  try {
    const { stdout, finished } = startTool('gpgv', [
      ...['--homedir', home, '--status-fd', '1', '--keyring', put('keys.gpg', keys.keyring)],
      ...(detached ? [put('signature', detached)] : ['--output', join(home, 'text')]),
      put('signed', signed),
    ]);
    let status = '';
    for await (const chunk of stdout) status += chunk;
    checkStatus(status, keys, await finished.then(undefined, (error) => error));
    return (detached ? signed : readFileSync(join(home, 'text'))).toString();
  } finally {
    removeTree(home);
  }
}
