/** Puts the packages of a lock's requests into the store: from there, from a repository, or by making them again. */
import { mapParallel } from '../../base/async/parallel';
import { isTree } from '../../store/generations';
import { findMissing } from '../../store/installer';
import type { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { confirmSha256, damagedError } from '../../store/seal';
import type { Config } from '../config/config';
import { requireTrustedSources } from '../config/trusted';
import type { Context } from '../context';
import { mergeObtained, type Obtained } from '../resolve/selection';
import { type Lock, type LockedRequest, lockPathOf } from './lock';
import { localRequest } from './renamed';
import { lostError, restore } from './restore';

/** Node's pool has this many threads. */
const HASHES_AT_ONCE = 4;

/** The closure's manifests, if the store has all of it whole. */
async function findWholeClosure(root: Root, fullName: string): Promise<Manifest[] | undefined> {
  const closure = findWholeManifest(root, fullName)?.closure.map((each) => findWholeManifest(root, each));
  if (!closure?.every((each) => each !== undefined)) return undefined;
  const offers = closure.map((manifest) => ({ manifest }));
  return (await findMissing(root, offers)).length === 0 ? closure : undefined;
}

/** The locked package, or else what this root has made from the same inputs. */
async function findStored(
  root: Root,
  lock: Lock,
  request: LockedRequest,
  pins: Pins,
): Promise<{ fullName: string; closure: Manifest[] } | undefined> {
  // With no digest of the recipe, nothing says that the earlier build is still the right one.
  const isVague = request.source.kind === 'recipe' && !request.recipe;
  const local = isVague ? request : localRequest(root, lock, request);
  if (local !== request) pins.add([local.fullName]);
  for (const fullName of new Set([request.fullName, local.fullName])) {
    const closure = await findWholeClosure(root, fullName);
    if (closure) return { fullName, closure };
  }
  return undefined;
}

function noteRenamed({ report }: Context, { file }: Config, requests: LockedRequest[]): void {
  const groups = {
    'Debian versions': requests.filter(({ source }) => source.kind === 'debian'),
    inputs: requests.filter(({ recipe, source }) => recipe || isTree(source)),
  };
  for (const [what, some] of Object.entries(groups).filter(([, each]) => each.length > 0)) {
    const queries = [...new Set(some.map(({ query }) => query))].join(', ');
    const message = `note: the locked ${what} of ${queries} have other full names here; ${lockPathOf(file.path)} keeps its own`;
    report({ type: 'note', message });
  }
}

/** The lock is compared with the manifests, so each image must be known to have its manifest's SHA-256. */
async function confirmDigests(root: Root, packages: Obtained['packages']): Promise<void> {
  await mapParallel(packages, HASHES_AT_ONCE, async (each) => {
    if (!(await confirmSha256(root.image(each.fullName), each)))
      throw damagedError(each.fullName, 'its publisher has signed a SHA-256 that its image does not have');
  });
}

export interface Had extends Omit<Obtained, 'requests'> {
  /** The requests whose locked inputs have another full name here. */
  renamed: Map<LockedRequest, string>;
  /** Those that were only ever in a store, and are gone from it. */
  lost: LockedRequest[];
}

/** Throws for a request that cannot be had. Unless `isLocked`, one with no source to ask is returned as lost instead. */
export async function obtain(
  context: Context,
  config: Config,
  { lock, requests, isLocked }: { lock: Lock; requests: LockedRequest[]; isLocked: boolean },
  pins: Pins,
): Promise<Had> {
  pins.add(requests.map((request) => request.fullName));
  const stored = await mapParallel(requests, 1, (request) => findStored(context.root, lock, request, pins));
  const lacking = requests.filter((_, index) => !stored[index]);
  requireTrustedSources(config.file.path, lacking);
  const restored = await restore(context, lacking, lock, config.repositories, pins);
  const gone = restored.lost.find(({ source }) => isLocked || source.kind !== 'store');
  if (gone) throw lostError(gone, restored.causes, `ropkg update --file ${config.file.path}`);
  noteRenamed(context, config, [...restored.renamed.keys()]);
  const renamed = new Map(restored.renamed);
  for (const [index, request] of requests.entries()) {
    const fullName = stored[index]?.fullName ?? request.fullName;
    if (fullName !== request.fullName) renamed.set(request, fullName);
  }
  const fromStore = { requests: [], packages: stored.flatMap((found) => found?.closure ?? []), added: [] };
  const { packages, added } = mergeObtained([fromStore, { ...restored, requests: [] }]);
  if (!context.dryRun) await confirmDigests(context.root, packages);
  return { packages, added, renamed, lost: restored.lost };
}
