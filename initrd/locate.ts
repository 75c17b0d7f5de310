/** Finds a kernel's modules and firmware, in a folder or in the store. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { storedPackages } from '../store/catalog';
import { currentGeneration } from '../store/generations';
import { guestsOf } from '../store/guests';
import type { Pins } from '../store/locking';
import type { Root } from '../store/root';
import type { InitrdOptions } from './generate';
import { HOST, storeSource } from './source';

type Place = Pick<InitrdOptions, 'source' | 'modules' | 'firmware'>;

/** `folder` is the kernel's own, or one that holds it. Firmware lies beside the folder `modules`. */
export function kernelInFolder(kernel: string, folder: string): Place {
  const candidates = [kernel, `lib/modules/${kernel}`, `usr/lib/modules/${kernel}`].map((below) =>
    resolve(folder, below),
  );
  const modules = candidates.find((each) => existsSync(each)) ?? resolve(folder);
  return { source: HOST, modules, firmware: resolve(modules, '../../firmware') };
}

/** The current generation supplies firmware and tools. The kernel itself need only be in the store. */
export async function kernelInStore(root: Root, kernel: string, pins: Pins, report: Report): Promise<Place> {
  const { requests, packages: selected, alternatives } = currentGeneration(root);
  const isKernel = ({ name }: { name: string }): boolean =>
    name.includes(kernel) && !/-(dbg|dbgsym)$|-headers-/.test(name);
  const extra = selected.some(isKernel) ? [] : storedPackages(root).filter(isKernel);
  const packages = [...requests, ...extra].map((each) => each.fullName);
  pins.add(packages);
  const source = storeSource(root, { packages, guests: guestsOf(requests), alternatives, derived: [] }, report);
  const versions = packages.length > 0 ? await source.list('/usr/lib/modules') : [];
  if (versions.includes(kernel))
    return { source, modules: `/usr/lib/modules/${kernel}`, firmware: '/usr/lib/firmware' };
  const hint =
    versions.length > 0
      ? `it has ${versions.join(', ')}.`
      : 'import one, such as linux-image-amd64, or name a folder with --modules.';
  throw new RopkgError('not-found', `the store has no kernel ${kernel}`, { hint });
}
