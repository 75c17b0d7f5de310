/** Decides whether a key may sign a repository that another may have signed so far. */
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { verifyBytes } from '../format/minisign';
import { type Index, type Rotation, rotationMessage } from '../format/schema';
import type { Draft } from './draft';
import { type OwnKey, ownKeyLines } from './keys';

/** Clients that have seen the new key refuse the old one for good. */
export function refuseReplacedKey(index: Index | undefined, line: string): void {
  const replaces = ({ from, to, signature }: Rotation): boolean =>
    from === line && verifyBytes(from, rotationMessage(to), Buffer.from(signature, 'base64'));
  if (!index?.rotations.some(replaces)) return;
  throw new RopkgError('signature', `the key ${line} was replaced by ${index.rotations.at(-1)?.to}`, {
    hint: 'clients refuse the old key. Use the new one: `ropkg key --secret` prints it where it was made.',
  });
}

export function warnOfOtherKey(address: string, newKey: string, report: Report): void {
  report({
    type: 'warning',
    message: `${address} is signed with another key. This signs it with ${newKey}, which its clients refuse until they are given that key`,
  });
}

export function checkSigner(
  draft: Draft,
  key: OwnKey,
  { mayChangeKey, report }: { mayChangeKey?: boolean | undefined; report: Report },
): void {
  if (!draft.index || draft.isSignedBy([key.line])) return;
  refuseReplacedKey(draft.index, key.line);
  if (draft.isSignedBy(ownKeyLines(key))) return;
  if (!mayChangeKey)
    throw new RopkgError('signature', `its index is not signed with this key, ${key.line}`, {
      hint: "set ROPKG_SIGNING_KEY to the repository's key: `ropkg key --secret` prints it where it was made.",
    });
  warnOfOtherKey(draft.storage.address, key.line, report);
}

/** A key may come without the chain that leads to it. Clients who trust an earlier key still need that chain. */
export function rotationsFor(key: OwnKey, draft: Draft): Rotation[] {
  const known = draft.index && draft.isSignedBy(ownKeyLines(key)) ? draft.index.rotations : [];
  const earlier = known.filter(({ to }) => !key.rotations.some((rotation) => rotation.to === to));
  return [...earlier, ...key.rotations];
}
