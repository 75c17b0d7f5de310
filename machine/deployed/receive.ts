/** On the machine: takes what it lacks of a deploy, and applies it. */
import { statfsSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { mapParallel } from '../../base/async/parallel';
import { RopkgError } from '../../base/errors';
import { showSize } from '../../base/text/text';
import { withStoredLogins } from '../../mirror/client/credentials';
import { admitDerived, type DerivedRecord, findDerived } from '../../store/derived';
import { currentGeneration, type Generation, type Selection } from '../../store/generations';
import { DOWNLOADS, type Offer as ImageOffer, installImages } from '../../store/installer';
import { type Pins, withPins } from '../../store/locking';
import { type Manifest, parseManifest } from '../../store/manifest';
import { digestConflict, findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import type { ImageSink } from '../../store/staging';
import { withWorkspace } from '../../store/workspace';
import { readConfigIfPresent } from '../../system/config/config';
import { addRepository, removeRepository } from '../../system/config/edit';
import { readMachine, warnOfOtherPartitions } from '../../system/config/machine';
import { keepOrder, settingsDigest } from '../../system/config/settings';
import type { Context } from '../../system/context';
import { refuseWhileUnconfirmed } from '../../system/operations/confirmation';
import { recoverAfterBoot } from '../../system/operations/recovery';
import { commit, type Outcome } from '../../system/operations/transaction';
import { select } from '../../system/resolve/selection';
import { findLacking, planFiles, storeFiles } from './files';
import type { Offer } from './protocol';
import type { Source } from './source';

/** Left free for the switch itself, and for the services that run meanwhile. */
const RESERVE = 32 * 2 ** 20;

const sizeOf = (all: { size: number }[]): number => all.reduce((sum, { size }) => sum + size, 0);

/** Those that the current generation does not have. The store may. */
async function readNewManifests(root: Root, current: Generation, offer: Offer, source: Source): Promise<Manifest[]> {
  const have = new Map(current.packages.map(({ fullName, sha256 }) => [fullName, sha256]));
  const names = Object.keys(offer.packages).filter((name) => have.get(name) !== offer.packages[name]);
  return mapParallel(names, DOWNLOADS, async (name) => {
    const stored = findWholeManifest(root, name);
    const digest = offer.packages[name] ?? '';
    if (stored && stored.sha256 !== digest) throw digestConflict(name, stored.sha256, digest);
    return stored ?? parseManifest(`the manifest of ${name}`, String(await source.read({ kind: 'manifest', name })));
  });
}

function requireRoom(folder: string, bytes: number): void {
  const { bavail, bsize } = statfsSync(folder);
  if (bytes === 0 || bavail * bsize >= bytes + RESERVE) return;
  const message = `it needs ${showSize(bytes + RESERVE)} in ${folder}, and has ${showSize(bavail * bsize)} free`;
  throw new RopkgError('no-space', message, { hint: 'free some space there, for example with `ropkg gc --keep 2`.' });
}

/** A part that an earlier deploy has left is continued, and if that fails, started again. */
function offerImage(manifest: Manifest, source: Source): ImageOffer {
  const fetch = async (sink: ImageSink): Promise<void> => {
    const start = sink.written;
    await source.stream({ kind: 'image', name: manifest.fullName, start }, (bytes) => sink.write(bytes));
    await sink.finish().catch((error: unknown) => (start > 0 ? fetch(sink) : Promise.reject(error)));
  };
  return { manifest, fetch };
}

/** The machine could make these itself, but more slowly. */
async function fetchDerived(root: Root, keys: string[], source: Source): Promise<void> {
  for (const name of keys.filter((key) => !findDerived(root, key))) {
    const record: DerivedRecord = JSON.parse(String(await source.read({ kind: 'record', name })));
    await withWorkspace(root, async (work) => {
      const image = join(work, 'image');
      await source.save({ kind: 'derived', name }, image, record);
      admitDerived(root, name, image, record);
    });
  }
}

/** Repositories belong to no generation. Those that the file does not name stay. */
function takeRepositories(root: Root, { repositories }: Offer): void {
  const own = readConfigIfPresent(root.systemFile).repositories;
  for (const wanted of repositories) {
    const old = own.find(({ name }) => name === wanted.name);
    const had = old && [withStoredLogins(root, old), old.key, old.priority];
    if (isDeepStrictEqual(had, [wanted.urls, wanted.key, wanted.priority ?? 0])) continue;
    if (old) removeRepository(root, old.name, false);
    addRepository(root, wanted, false);
  }
}

async function receivePinned(context: Context, offer: Offer, source: Source, pins: Pins): Promise<Outcome> {
  const { root, report, dryRun } = context;
  const current = currentGeneration(root);
  pins.add(Object.keys(offer.packages));
  const manifests = await readNewManifests(root, current, offer, source);
  const plan = await planFiles(root, current, offer.files, source);
  let added = manifests.filter(({ fullName }) => !findWholeManifest(root, fullName));
  requireRoom(root.images, sizeOf(added));
  if (!dryRun) {
    const files = findLacking(root, plan);
    // Each is written twice: into the store, and into its place.
    requireRoom(root.state, sizeOf(added) + 2 * sizeOf(files));
    source.say({ total: sizeOf([...added, ...files]) });
    added = await installImages(
      root,
      manifests.map((each) => offerImage(each, source)),
      pins,
      report,
    );
    await fetchDerived(root, offer.derived, source);
    await storeFiles(root, current, plan, files, source);
  }
  const settings = keepOrder(root, offer.settings, current.settings);
  const change = (base: Generation): Selection => ({
    ...select(root, base, offer.requests, manifests),
    alternatives: offer.alternatives,
    settings: settingsDigest(settings),
    files: plan.listing,
  });
  const { owners, nextBoot, confirmWithin } = offer;
  const outcome = await commit(context, offer.action, change, added, {
    known: current,
    settings,
    owners,
    nextBoot,
    confirmWithin,
  });
  if (!dryRun) takeRepositories(root, offer);
  return { ...outcome, documents: plan.documents };
}

export async function receive(context: Context, offer: Offer, source: Source): Promise<Outcome> {
  const { root, report, dryRun } = context;
  const machine = readMachine(root);
  if (!machine) throw new RopkgError('invalid', 'it is not a system that `ropkg pack` has made');
  refuseWhileUnconfirmed(root);
  warnOfOtherPartitions(machine, offer.partitions, report);
  await recoverAfterBoot(context);
  return withPins(root, (pins) => receivePinned(context, offer, source, pins), dryRun);
}
