/** Finds the derived files of a set of packages, and has those made that do not exist yet. */
import { cannot, explain, type RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { isWritable, listIfPresent } from '../base/fs/files';
import { quickHash } from '../base/hash';
import { lazy } from '../base/lazy';
import { type Derivation, type Derived, findDerived, isDerived } from '../store/derived';
import type { Manifest } from '../store/manifest';
import { HOST_ARCH } from '../store/names';
import type { Root } from '../store/root';
import { toolFeed } from './feeds';
import { SET_GENERATORS } from './set-generators';

const loadGenerate = lazy<typeof import('./generate')>(() => require('./generate'));

export interface DeriveOptions {
  lazy?: boolean;
  /** The files have a part in an image, so it must not be made without those that another try could give. */
  isForImage?: boolean;
}

/** Whether a failure lies with this machine at this moment, and not with the packages. */
function mayPass({ code, retryable }: RopkgError): boolean {
  return retryable || code === 'no-space' || code === 'system';
}

export function planDerivations(manifests: Manifest[], lazy = false): Derivation[] {
  const feeding = (feed: string): string[] =>
    manifests.filter(({ arch, feeds }) => arch === HOST_ARCH && feeds.includes(feed)).map(({ fullName }) => fullName);
  return Object.keys(SET_GENERATORS).flatMap((generator) => {
    const tools = feeding(toolFeed(generator));
    const sources = feeding(generator);
    const inputs = [...new Set([...tools, ...sources])].sort();
    if ((SET_GENERATORS[generator]?.tool && tools.length === 0) || sources.length === 0) return [];
    const key = `${generator}-${quickHash(inputs.join()).toString(36)}`;
    if (!lazy || !SET_GENERATORS[generator]?.runLazily) return { generator, key, inputs };
    const sonames = manifests.flatMap((each) => (inputs.includes(each.fullName) ? each.sonames : []));
    return { generator, key: `${key}-lazy`, inputs, sonames };
  });
}

/** For a root that this user cannot write: what was made from the most of these inputs, and from no others. */
function nearestDerived(root: Root, { generator, inputs }: Derivation): Derivation[] {
  const keys = listIfPresent(root.derived).flatMap((file) => /^(.+-[a-z0-9]+)\.json$/.exec(file)?.[1] ?? []);
  return keys
    .filter((key) => key.slice(0, key.lastIndexOf('-')) === generator)
    .map((key) => ({ generator, key, inputs: findDerived(root, key)?.inputs ?? [] }))
    .filter((each) => each.inputs.length > 0 && each.inputs.every((fullName) => inputs.includes(fullName)))
    .sort((a, b) => b.inputs.length - a.inputs.length)
    .slice(0, 1);
}

/** The packages must be pinned. A generator that fails costs a warning: most programs run without its files. */
export async function deriveFiles(
  root: Root,
  manifests: Manifest[],
  report: Report,
  { lazy = false, isForImage = false }: DeriveOptions = {},
): Promise<Derived> {
  const results = await Promise.all(
    planDerivations(manifests, lazy).map(async (derivation) => {
      try {
        if (await isDerived(root, derivation)) return [derivation];
        if (!isWritable(root.state)) return nearestDerived(root, derivation);
        await loadGenerate().generate(root, derivation, report);
        return [derivation];
      } catch (error) {
        const cause = explain(error);
        if (!cause) throw error;
        if (isForImage && mayPass(cause)) throw cannot(`derive the ${derivation.generator} files`, cause);
        report({
          type: 'warning',
          message: `cannot derive the ${derivation.generator} files of these packages: ${cause.message}`,
        });
        return [];
      }
    }),
  );
  const made = results.flat();
  return {
    keys: made.map(({ key }) => key),
    grafts: made.flatMap(({ generator }) => SET_GENERATORS[generator]?.graft ?? []),
    made: made.map((derivation) => {
      const { folders = [], hostVariables = {} } = SET_GENERATORS[derivation.generator] ?? {};
      return { ...derivation, folders, hostVariables };
    }),
  };
}
