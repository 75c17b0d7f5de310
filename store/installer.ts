import { mapParallel } from '../base/async/parallel';
import { cannot, explain } from '../base/errors';
import type { Report } from '../base/events';
import { exclusively, type Pins, writerLocks } from './locking';
import { type Manifest, serializeManifest } from './manifest';
import { digestConflict, findWholeManifest, rememberManifest } from './packages';
import type { Root } from './root';
import { findDamageQuickly } from './seal';
import { admit, CheckedFile, discard, dropLazyParts, type ImageSink, type Staged, stage, stagingPath } from './staging';

/** Downloads at once. docs/performance.md gives the reason. */
export const DOWNLOADS = 8;

/** A package, and the way to get its image. */
export interface Offer {
  manifest: Manifest;
  /** Fills the sink and finishes it. */
  fetch(sink: ImageSink, signal: AbortSignal): Promise<void>;
}

/** Those of the packages that the store lacks, or has damaged. Pin them first if they are to be used. */
export async function findMissing<Each extends { manifest: Manifest }>(root: Root, offers: Each[]): Promise<Each[]> {
  const missing = await mapParallel(offers, 4, async ({ manifest }) => {
    const ours = findWholeManifest(root, manifest.fullName);
    if (ours && ours.sha256 !== manifest.sha256) throw digestConflict(manifest.fullName, ours.sha256, manifest.sha256);
    return !ours || (await findDamageQuickly(root.image(manifest.fullName), manifest)) !== undefined;
  });
  return offers.filter((_, index) => missing[index]);
}

/** Whether the store has these packages and their closures, undamaged. */
export async function areWhole(root: Root, fullNames: string[]): Promise<boolean> {
  const closure = new Set(fullNames.flatMap((fullName) => findWholeManifest(root, fullName)?.closure ?? fullName));
  const whole = await mapParallel([...closure], 4, async (fullName) => {
    const manifest = findWholeManifest(root, fullName);
    return manifest !== undefined && !(await findDamageQuickly(root.image(fullName), manifest));
  });
  return whole.every(Boolean);
}

/**
 * Downloads all that the store lacks of these packages at once, and adds them when every one is whole. On failure the
 * store is as it was. Returns the manifests of those added.
 */
export async function installImages(root: Root, offers: Offer[], pins: Pins, report: Report): Promise<Manifest[]> {
  pins.add(offers.map(({ manifest }) => manifest.fullName));
  // The largest go first, so that no long download starts when the others are done.
  const missing = (await findMissing(root, offers)).sort((a, b) => b.manifest.size - a.manifest.size);
  if (missing.length === 0) return [];
  const total = missing.reduce((sum, { manifest }) => sum + manifest.size, 0);
  const locks = writerLocks(root);
  const stop = new AbortController();
  const paths: string[] = [];

  const download = async ({ manifest, fetch }: Offer): Promise<Staged> => {
    try {
      const path = stagingPath(root, locks, manifest.fullName);
      paths.push(path);
      const advance = (amount: number): void => report({ type: 'advance', amount, item: manifest.name });
      const file = new CheckedFile(path, manifest, advance, manifest.blake3);
      await fetch(file, stop.signal).finally(() => file.close());
      rememberManifest(manifest, serializeManifest(manifest));
      return stage(manifest, path);
    } catch (error) {
      throw cannot(`install ${manifest.fullName}`, error);
    }
  };

  report({ type: 'phase', label: 'Downloading', total, unit: 'bytes' });
  try {
    const staged = await mapParallel(missing, DOWNLOADS, download, () => stop.abort());
    exclusively(root, () => admit(root, staged));
    dropLazyParts(root, new Set(missing.map(({ manifest }) => manifest.fullName)));
    return missing.map(({ manifest }) => manifest);
  } catch (error) {
    // After a network failure the next try continues where this one stopped.
    if (explain(error)?.code !== 'network') paths.forEach(discard);
    throw error;
  } finally {
    locks.close();
    report({ type: 'done' });
  }
}
