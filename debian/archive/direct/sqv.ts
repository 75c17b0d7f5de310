/** Checks a signature with sqv, which Debian 13 has in place of gpgv. It refuses weak digests and dead keys itself. */
import { explain, RopkgError } from '../../../base/errors';
import { runTool } from '../../../base/process/tools';
import type { Keys, SignedFiles } from './keys';

export async function checkWithSqv(
  { keyring, signed, signature, text }: SignedFiles,
  { fingerprints }: Keys,
): Promise<void> {
  const form = signature ? ['--signature-file', signature] : ['--cleartext', '--output', text];
  const output = await runTool('sqv', ['--keyring', keyring, ...form, signed]).catch((error: unknown) => {
    const cause = explain(error);
    if (cause?.code !== 'tool-failed' || cause.retryable) throw error;
    throw new RopkgError('signature', `its signature is not good: ${cause.message}`, { cause });
  });
  // It prints the primary key of each good signature, and never says which subkey has signed.
  const signers = output.split('\n').filter(Boolean);
  if (fingerprints.length === 0 || signers.some((signer) => fingerprints.includes(signer))) return;
  throw new RopkgError('signature', `Signed-By does not name the key ${signers.join(', ')}`, {
    hint: 'with sqv, Signed-By can name only a primary key, with no "!". Install gpgv for the other forms.',
  });
}
