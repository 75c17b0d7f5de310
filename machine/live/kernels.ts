/** The kernels and initrds on the EFI partition. */
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, removeTree, syncFileSystem, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { writeInitrd } from '../../initrd/generate';
import { storeSource } from '../../initrd/source';
import type { Generation } from '../../store/generations';
import type { PackageSummary } from '../../store/manifest';
import type { Root } from '../../store/root';
import { isKernel, kernelsOf, type Machine } from '../../system/config/machine';
import type { Settings } from '../../system/config/settings';
import { runtimeOf } from './runtimes';

export const KERNELS = 'ropkg';

export interface BootFiles {
  release: string;
  /** Below KERNELS. Generations that would get the same file share it. */
  linux: string;
  initrd: string;
}

const digestOf = (value: unknown): string => sha256(JSON.stringify(value)).slice(0, 12);

/** One for each kernel of the generation, the default first. */
export function bootFilesOf(generation: Generation, { keymap, font }: Settings, { encrypted }: Machine): BootFiles[] {
  const inputs = (isOwnKernel: (each: PackageSummary) => boolean): string[] =>
    generation.packages
      .filter(
        (each) =>
          isOwnKernel(each) ||
          /firmware|microcode|^ropkg-base$/.test(each.name) ||
          (encrypted && each.name === 'cryptsetup-bin'),
      )
      .map(({ fullName }) => fullName);
  const kernels = kernelsOf(generation).map(
    (kernel): BootFiles => ({
      release: kernel.name.replace(/^linux-image-|-unsigned$/g, ''),
      linux: `linux-${digestOf(kernel.fullName)}`,
      initrd: `initrd-${digestOf([inputs((each) => each === kernel), keymap, font])}`,
    }),
  );
  if (runtimeOf(generation)) return kernels;
  // The first release keeps the kernel and the initrd in one folder, and expects them there after a rollback to it.
  const folder = digestOf([inputs(isKernel), keymap, font]);
  return kernels.slice(0, 1).map(({ release }) => ({ release, linux: `${folder}/linux`, initrd: `${folder}/initrd` }));
}

export function arePresent(esp: string, { linux, initrd }: BootFiles): boolean {
  return [linux, initrd].every((name) => existsSync(join(esp, KERNELS, name)));
}

export interface KernelJob {
  root: Root;
  esp: string;
  machine: Machine;
  /** Wait for the disk. */
  durable: boolean;
  report: Report;
}

/** Writes the generation's kernels and initrds, unless the partition has them. */
export async function writeBootFiles(job: KernelJob, generation: Generation, settings: Settings): Promise<void> {
  const { root, esp, machine, durable, report } = job;
  const lacking = bootFilesOf(generation, settings, machine).filter((files) => !arePresent(esp, files));
  if (lacking.length === 0) return;
  const { requests, alternatives } = generation;
  const source = storeSource(
    root,
    { packages: requests.map(({ fullName }) => fullName), alternatives, derived: [] },
    report,
  );
  const place = async (name: string, write: (path: string) => Promise<unknown>): Promise<void> => {
    const path = join(esp, KERNELS, name);
    if (existsSync(path)) return;
    makeFolder(join(path, '..'));
    try {
      await write(`${path}.new`);
      if (durable) syncFileSystem(esp);
      renameSync(`${path}.new`, path);
    } finally {
      removeTree(`${path}.new`);
    }
  };
  const { keymap, font, timezone } = settings;
  try {
    for (const { release, linux, initrd } of lacking) {
      // After Debian 13 it lies with its modules, and only a script copies it to /boot.
      const kernel =
        (await source.read(`/boot/vmlinuz-${release}`)) ?? (await source.read(`/usr/lib/modules/${release}/vmlinuz`));
      if (!kernel)
        throw new RopkgError('not-found', `linux-image-${release} has no kernel`, {
          hint: 'add one, such as linux-image-amd64.',
        });
      await place(linux, async (path) => writeAtomically(path, kernel));
      await place(initrd, (path) =>
        writeInitrd(path, {
          source,
          kernel: release,
          modules: `/usr/lib/modules/${release}`,
          firmware: '/usr/lib/firmware',
          luks: machine.encrypted,
          keymap: keymap ? [keymap] : [],
          font: font ? [font] : [],
          timezone,
        }),
      );
    }
  } finally {
    source.files.close();
  }
}
