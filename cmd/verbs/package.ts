import { hideLogins } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import type { PrebuiltOrigin } from '../../builder/prebuilt/input';
import { HOST_ARCH } from '../../store/names';
import { addPackages } from '../../system/operations/install';
import { packageTree } from '../../system/sources/trees';
import type { Call } from '../call';
import { printOutcome, reportNotes } from '../outcome';

type PackageCall = Call<{
  name?: string;
  version?: string;
  summary?: string;
  command?: string[];
  prefix?: string;
  sha256?: string;
}>;

function readOrigin(word: string, typedDigest: string | undefined): PrebuiltOrigin {
  const sha256 = typedDigest?.trim().toLowerCase();
  if (sha256 !== undefined && !/^[0-9a-f]{64}$/.test(sha256))
    throw new RopkgError('usage', '--sha256 must be 64 hexadecimal digits');
  if (/^[a-z][a-z0-9+]*:\/\//i.test(word)) return { url: word, sha256 };
  if (sha256 !== undefined) throw new RopkgError('usage', '--sha256 is for a URL');
  return { path: word };
}

export async function packageVerb(call: PackageCall): Promise<void> {
  const [word = ''] = call.args;
  const { name, version, summary, command, prefix, sha256 } = call.options;
  const spec = { from: readOrigin(word, sha256), name, version, summary, commands: command, prefix };
  const outcome = await addPackages(call, `package ${hideLogins(word)}`, async (pins, { suite }) => {
    const { own, packages, added } = await packageTree({ context: call, pins, arch: HOST_ARCH, suite }, spec);
    // Nothing records the tree, so no update makes the package again.
    return { requests: [{ query: own.name, fullName: own.fullName, source: { kind: 'store' } }], packages, added };
  });
  const fullName = outcome.obtained.requests[0]?.fullName;
  printOutcome(call, outcome, { did: 'Added', would: 'add' }, { fullName, notes: reportNotes(call, outcome) });
}
