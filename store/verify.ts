/** Finds what is damaged in a root. */
import { existsSync, fstatSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { mapParallel } from '../base/async/parallel';
import type { Report } from '../base/events';
import { syncFileSystem, withFile } from '../base/fs/files';
import { currentNumber, type Generation, generationFile, generationNumbers, tryReadGeneration } from './generations';
import type { PackageSummary } from './manifest';
import { findManifest, listStore } from './packages';
import type { Root } from './root';
import { DamagedPackageError, type Expected, findDamage, findDamageQuickly, findSeal, seal, sealState } from './seal';

export interface Fault {
  fullName: string;
  cause: string;
}

export interface Verdict {
  checked: number;
  faults: Fault[];
  /** Those whose files cannot be read. */
  generations: number[];
}

/** `selected` is what a generation says of the package, if one has it. With `quickly`, a seal is trusted. */
async function causeOfFault(
  root: Root,
  fullName: string,
  selected: Expected | undefined,
  quickly: boolean,
): Promise<string | undefined> {
  try {
    const manifest = findManifest(root, fullName);
    if (!manifest) return 'it is missing from the store';
    if (selected && selected.sha256 !== manifest.sha256)
      return "its manifest's digest is not the one that was installed";
    return await (quickly ? findDamageQuickly : findDamage)(root.image(fullName), manifest);
  } catch (error) {
    if (error instanceof DamagedPackageError) return error.fault;
    throw error;
  }
}

/** Checks packages by their seals, and hashes those that have none. */
export async function findFaults(root: Root, packages: PackageSummary[]): Promise<Fault[]> {
  const causes = await mapParallel(packages, 4, (each) => causeOfFault(root, each.fullName, each, true));
  return packages.flatMap(({ fullName }, index) => (causes[index] ? { fullName, cause: causes[index] } : []));
}

export function readableGenerations(root: Root): Generation[] {
  return generationNumbers(root).flatMap((number) => tryReadGeneration(root, number) ?? []);
}

function selectedPackages(root: Root): Map<string, PackageSummary> {
  return new Map(readableGenerations(root).flatMap(({ packages }) => packages.map((each) => [each.fullName, each])));
}

/** Hashes every image, whatever its seal says. */
export async function verifyStore(root: Root, report: Report): Promise<Verdict> {
  const selected = selectedPackages(root);
  const names = [...new Set([...listStore(root), ...selected.keys()])].sort();
  report({ type: 'phase', label: 'Verifying', total: names.length, unit: 'items' });
  const found = await mapParallel(names, availableParallelism() + 1, async (fullName) => {
    const cause = await causeOfFault(root, fullName, selected.get(fullName), false);
    report({ type: 'advance', amount: 1, item: fullName });
    return cause ? [{ fullName, cause }] : [];
  });
  report({ type: 'done' });
  // What a gc has deleted meanwhile is no fault.
  const stillSelected = found.flat().length > 0 ? selectedPackages(root) : selected;
  const faults = found
    .flat()
    .filter(({ fullName }) => stillSelected.has(fullName) || existsSync(root.manifest(fullName)));
  const isLost = (number: number): boolean =>
    !tryReadGeneration(root, number) && (number === currentNumber(root) || existsSync(generationFile(root, number)));
  return {
    checked: names.length,
    faults,
    generations: [...new Set([...generationNumbers(root), currentNumber(root)])].filter(isLost),
  };
}

/** Waits for the disk, then records that these images are on it, so that the next boot need not hash them. */
export function settle(root: Root, packages: PackageSummary[]): void {
  const recent = packages.filter((each) => {
    const stats = statSync(root.image(each.fullName), { throwIfNoEntry: false });
    return stats && sealState(stats, each) === 'this-boot';
  });
  if (recent.length === 0) return;
  const started = Date.now();
  syncFileSystem(root.images);
  for (const each of recent) {
    withFile(root.image(each.fullName), 'r', (fd) => {
      const stats = fstatSync(fd);
      const found = findSeal(stats, each);
      if (stats.ctimeMs < started && found?.state === 'this-boot') seal(fd, each, 'on-disk', found.proof);
    });
  }
}
