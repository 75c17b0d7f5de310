/** Makes a package of a prebuilt tree, for a generation or a lock. */
import {
  makePrebuilt,
  type PrebuiltOptions,
  type PrebuiltResult,
  type PrebuiltSpec,
} from '../../builder/prebuilt/prebuilt';
import type { Source } from '../../store/generations';
import type { Root } from '../../store/root';
import type { Context } from '../context';
import { toCandidate } from './from-debian';
import type { Obtained } from './selection';

function toObtained(root: Root, { own, imported, status }: PrebuiltResult, source: Source): Obtained {
  const converted = imported.converted.map((planned) => toCandidate(root, planned));
  return {
    requests: [{ query: own.name, fullName: own.fullName, source }],
    packages: [own, ...imported.all.map((planned) => toCandidate(root, planned))],
    added: status === 'current' ? converted : [own, ...converted],
  };
}

/** With no `source`, nothing records where the package came from, and no update makes it again. */
export async function packageTree(
  { root, report, dryRun }: Context,
  spec: PrebuiltSpec,
  options: Omit<PrebuiltOptions, 'report' | 'dryRun'>,
  source: Source = { kind: 'store' },
): Promise<Obtained> {
  return toObtained(root, await makePrebuilt(root, spec, { ...options, report, dryRun }), source);
}
