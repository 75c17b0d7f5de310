/** Checks a signature with gpgv. */
import { RopkgError } from '../../../base/errors';
import { startTool } from '../../../base/process/tools';
import type { Keys, SignedFiles } from './keys';

/** OpenPGP's numbers for MD5, SHA-1 and RIPEMD-160. */
const WEAK_DIGESTS = ['1', '2', '3'];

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

export async function checkWithGpgv(
  { folder, keyring, signed, signature, text }: SignedFiles,
  keys: Keys,
): Promise<void> {
  const { stdout, finished } = startTool('gpgv', [
    ...['--homedir', folder, '--status-fd', '1', '--keyring', keyring],
    ...(signature ? [signature] : ['--output', text]),
    signed,
  ]);
  let status = '';
  for await (const chunk of stdout) status += chunk;
  checkStatus(status, keys, await finished.then(undefined, (error) => error));
}
