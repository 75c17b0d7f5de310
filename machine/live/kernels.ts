/** The kernels and initrds on the EFI partition. */
import { existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, removeTree, syncFileSystem, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { writeInitrd } from '../../initrd/generate';
import { type FileSource, storeSource } from '../../initrd/source';
import type { Generation } from '../../store/generations';
import type { PackageSummary } from '../../store/manifest';
import type { Root } from '../../store/root';
import { withWorkspace } from '../../store/workspace';
import { isKernel, kernelsOf, type Machine } from '../../system/config/machine';
import type { Settings } from '../../system/config/settings';
import { runtimeOf } from './runtimes';
import { joinSections, STUB, signProgram } from './secure-boot';

export const KERNELS = 'ropkg';

export interface BootFiles {
  release: string;
  /** Below KERNELS. Generations that would get the same file share it. */
  linux: string;
  /** Undefined if `linux` is a unified image, which holds it. */
  initrd: string | undefined;
}

const digestOf = (value: unknown): string => sha256(JSON.stringify(value)).slice(0, 12);

/** One for each kernel of the generation, the default first. */
export function bootFilesOf(
  generation: Generation,
  { keymap, font }: Settings,
  { encrypted, signed }: Machine,
): BootFiles[] {
  const inputs = (isOwnKernel: (each: PackageSummary) => boolean): string[] =>
    generation.packages
      .filter(
        (each) =>
          isOwnKernel(each) ||
          /firmware|microcode|^ropkg-base$/.test(each.name) ||
          (encrypted && each.name === 'cryptsetup-bin') ||
          (signed && each.name === 'systemd-boot-efi'),
      )
      .map(({ fullName }) => fullName);
  const kernels = kernelsOf(generation).map((kernel): BootFiles => {
    const release = kernel.name.replace(/^linux-image-|-unsigned$/g, '');
    const digest = digestOf([inputs((each) => each === kernel), keymap, font]);
    if (signed) return { release, linux: `signed-${digest}.efi`, initrd: undefined };
    return { release, linux: `linux-${digestOf(kernel.fullName)}`, initrd: `initrd-${digest}` };
  });
  if (runtimeOf(generation)) return kernels;
  // The first release keeps the kernel and the initrd in one folder, and expects them there after a rollback to it.
  const folder = digestOf([inputs(isKernel), keymap, font]);
  return kernels.slice(0, 1).map(({ release }) => ({ release, linux: `${folder}/linux`, initrd: `${folder}/initrd` }));
}

export function arePresent(esp: string, { linux, initrd }: BootFiles): boolean {
  return [linux, initrd].every((name) => name === undefined || existsSync(join(esp, KERNELS, name)));
}

export interface KernelJob {
  root: Root;
  esp: string;
  machine: Machine;
  /** Wait for the disk. */
  durable: boolean;
  report: Report;
}

/** It holds no kernel arguments, since each entry of the menu has others. */
function writeSigned(
  root: Root,
  source: FileSource,
  linux: Buffer,
  makeInitrd: (path: string) => Promise<unknown>,
  output: string,
): Promise<void> {
  return withWorkspace(root, async (work) => {
    const stub = await source.read(STUB);
    const osrel = await source.read('/usr/lib/os-release');
    if (!stub || !osrel) throw new RopkgError('not-found', 'a signed kernel needs systemd-boot-efi and base-files');
    await makeInitrd(join(work, 'initrd'));
    const unified = await joinSections(stub, { osrel, initrd: readFileSync(join(work, 'initrd')), linux }, work);
    await signProgram(root, unified, output);
  });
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
      const makeInitrd = (path: string): Promise<unknown> =>
        writeInitrd(path, {
          source,
          kernel: release,
          modules: `/usr/lib/modules/${release}`,
          firmware: '/usr/lib/firmware',
          luks: machine.encrypted,
          keymap: keymap ? [keymap] : [],
          font: font ? [font] : [],
          timezone,
        });
      if (initrd === undefined) await place(linux, (path) => writeSigned(root, source, kernel, makeInitrd, path));
      else {
        await place(linux, async (path) => writeAtomically(path, kernel));
        await place(initrd, makeInitrd);
      }
    }
  } finally {
    source.files.close();
  }
}
