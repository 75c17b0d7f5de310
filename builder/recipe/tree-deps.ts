/** Makes the packages that a recipe takes from conda-forge, a URL or a path. */
import { resolve } from 'node:path';
import { cannot } from '../../base/errors';
import type { CondaTool } from '../../store/manifest';
import type { Root } from '../../store/root';
import { requireMicromamba } from '../conda/micromamba';
import { packageConda } from '../conda/package';
import { type CondaFiles, solveAndDownload } from '../conda/solve';
import { makePrebuilt, type PrebuiltOptions, type PrebuiltResult } from '../prebuilt/prebuilt';
import type { Dependency } from './recipe-set';

export interface MadeTree extends PrebuiltResult {
  /** What a lock must hold to give the same package. */
  conda?: CondaTool;
}

/** Of conda-forge's packages, those in `kept` are not solved again. */
export async function makeTreeDependency(
  root: Root,
  { name, arch, origin, folder }: Extract<Dependency, { kind: 'tree' }>,
  options: Omit<PrebuiltOptions, 'arch'>,
  kept: CondaTool[] = [],
): Promise<MadeTree> {
  const settings = { ...options, arch };
  if ('url' in origin) return makePrebuilt(root, { from: origin, name }, settings);
  if ('path' in origin) return makePrebuilt(root, { from: { path: resolve(folder, origin.path) }, name }, settings);
  const { text: query, version } = origin.conda;
  requireMicromamba();
  const wish = { name, version, arch, refresh: options.versions?.refresh };
  const solveAnew = (): Promise<CondaFiles> =>
    solveAndDownload(root, wish, options.report).catch((error: unknown) => {
      throw cannot(`get ${query}`, error);
    });
  const files = kept.find((each) => each.query === query)?.upstream;
  const chosen = files ? { files } : await solveAnew();
  return { ...(await packageConda(root, name, chosen, settings)), conda: { query, upstream: chosen.files } };
}
