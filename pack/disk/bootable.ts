/** Makes a bootable disk of a set of packages. */
import { X509Certificate } from 'node:crypto';
import { renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { explain, RopkgError } from '../../base/errors';
import { makeFolder } from '../../base/fs/files';
import { runTool, type Tool } from '../../base/process/tools';
import { makeBasePackage } from '../../machine/base/package';
import { readIds } from '../../machine/live/accounts';
import { syncBootEntries } from '../../machine/live/boot-entries';
import { filesOf } from '../../machine/live/configure';
import { linkRuntime, unpackRuntime } from '../../machine/live/runtimes';
import { EFI_NAMES, EFI_PROGRAMS, type SigningKey, signProgram, storeSigningKey } from '../../machine/live/secure-boot';
import type { Selection } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { HOST_ARCH } from '../../store/names';
import { makeListing } from '../../store/own-files';
import { readClosure } from '../../store/packages';
import type { Config } from '../../system/config/config';
import { mountsOf, SWAP } from '../../system/config/image';
import { BASE_PACKAGE, type Machine, writeMachine } from '../../system/config/machine';
import type { Context } from '../../system/context';
import { FOR_SIGNING, REQUIRED } from '../../system/lock/additions';
import type { LockedAccounts } from '../../system/lock/lock';
import { provideTools, readToolFile } from '../../system/run/tools';
import { deriveFiles } from '../../triggers/derive';
import { withBasePackage } from '../packages';
import { withAccountsOf } from '../rootfs/locked-accounts';
import { type OwnItem, toEntries } from '../rootfs/own-files';
import { type LaidOut, layOutRoot } from '../rootfs/root-tree';
import { LOCAL_FOLDERS } from '../rootfs/skeleton';
import { addOwnFiles, checkDestinations } from './own-on-disk';
import { writeDisk } from './partitions';
import { filesForMounts, kernelArgumentsFor, planVolumes, type Volumes } from './volumes';

export interface DiskChoices {
  size?: number | undefined;
  passphrase?: string | undefined;
  /** For Secure Boot. */
  signingKey?: SigningKey | undefined;
  /** What `vm` adds, outside the generations: arguments for the kernel, and files by their absolute paths. */
  forVm?: { kernelArguments: string[]; files: Record<string, string> } | undefined;
}

export interface DiskJob extends DiskChoices {
  config: Config;
  selection: Selection;
  accounts: LockedAccounts | undefined;
  own: OwnItem[];
  isQcow2: boolean;
  /** An empty folder. */
  work: string;
  pins: Pins;
}

/** What can be known before any package is fetched. */
export function checkDisk(config: Config, own: OwnItem[]): void {
  if (!EFI_NAMES[HOST_ARCH])
    throw new RopkgError('invalid', `disks can be made on amd64 and arm64, not on ${HOST_ARCH}`);
  checkDestinations(own, config);
  planVolumes(config);
}

function toolsFor({ isQcow2, passphrase, signingKey, config }: DiskJob): Tool[] {
  const tools: Tool[] = ['sfdisk', 'mformat', 'mcopy', 'mke2fs', 'debugfs'];
  return tools.concat(
    passphrase === undefined ? [] : ['cryptsetup', 'dumpe2fs'],
    signingKey ? ['objcopy', 'sbsign'] : [],
    isQcow2 ? ['qemu-img'] : [],
    mountsOf(config).includes(SWAP) ? ['mkswap'] : [],
  );
}

/** The code with which a BIOS starts SYSLINUX. Undefined if SYSLINUX cannot be had: the disk then boots by UEFI only. */
async function findBootCode(context: Context, pins: Pins): Promise<Buffer | undefined> {
  if (HOST_ARCH !== 'amd64') return undefined;
  try {
    await provideTools(context, ['syslinux'], pins);
    return await readToolFile(context, 'syslinux-common', '/usr/lib/syslinux/mbr/gptmbr.bin', pins);
  } catch (error) {
    if (!explain(error)) throw error;
    context.report({ type: 'warning', message: `the disk will not boot by BIOS: ${explain(error)?.message}` });
    return undefined;
  }
}

async function addBootLoader(
  { root, generation }: LaidOut,
  esp: string,
  job: DiskJob,
  { report }: Context,
): Promise<void> {
  const files = filesOf(root, generation, [], report);
  const loader = await files
    .read(`${EFI_PROGRAMS}/systemd-boot${EFI_NAMES[HOST_ARCH]}.efi`)
    .finally(() => files.close());
  if (!loader) throw new RopkgError('not-found', `systemd-boot-efi has no boot loader for ${HOST_ARCH}`);
  const place = join(makeFolder(join(esp, 'EFI/BOOT')), `BOOT${EFI_NAMES[HOST_ARCH]?.toUpperCase()}.EFI`);
  const unsigned = join(job.work, 'loader.efi');
  writeFileSync(unsigned, loader);
  if (!job.signingKey) return renameSync(unsigned, place);
  storeSigningKey(root, job.signingKey);
  await signProgram(root, unsigned, place);
  // A firmware's menu can enrol it from here.
  writeFileSync(join(esp, 'secure-boot.cer'), new X509Certificate(job.signingKey.certificate).raw);
}

function describeMachine(job: DiskJob, volumes: Volumes, bios: boolean): Machine {
  const encrypted = job.passphrase !== undefined;
  return {
    format: 1,
    encrypted,
    bios,
    signed: job.signingKey && true,
    partitions: volumes.further.map(({ mount }) => mount),
    required: [...REQUIRED, BASE_PACKAGE, ...(job.signingKey ? FOR_SIGNING : [])],
    rootArguments: [...kernelArgumentsFor(volumes, encrypted), ...(job.forVm?.kernelArguments ?? [])],
  };
}

/** Returns the selection, with ropkg's own package in it, and the accounts with those of this disk. */
export async function makeDisk(
  context: Context,
  job: DiskJob,
  target: string,
): Promise<Pick<DiskJob, 'selection' | 'accounts'>> {
  const { root: store, report } = context;
  const { config, work, pins, size, passphrase, accounts } = job;
  await provideTools(context, toolsFor(job), pins);
  // A BIOS would start a kernel that nobody has checked.
  const bootCode = job.signingKey ? undefined : await findBootCode(context, pins);
  const base = await makeBasePackage(store, work, pins);
  const selection = withBasePackage(store, job.selection, base);
  const asked = selection.requests.map((request) => request.fullName);
  const { keys: derived } = await deriveFiles(store, readClosure(store, asked), report, { isForImage: true });

  const volumes = planVolumes(config);
  const machine = describeMachine(job, volumes, bootCode !== undefined);
  const esp = makeFolder(join(work, 'esp'));
  const raw = job.isQcow2 ? join(work, 'disk.raw') : target;
  const begin = (item: string, amount = 1): void => report({ type: 'advance', amount, item });
  report({ type: 'phase', label: 'Packing', total: job.isQcow2 ? 4 : 3, unit: 'items' });
  try {
    begin('users and /etc', 0);
    const listing = job.own.length > 0 ? makeListing(toEntries(job.own, config)) : undefined;
    const layout = { config, selection, accounts, derived, listing, report };
    const laidOut = await layOutRoot(store, makeFolder(join(work, 'tree')), layout);
    const { root, generation } = laidOut;
    writeMachine(root, machine);
    for (const folder of LOCAL_FOLDERS) makeFolder(join(root.path, folder));
    for (const [path, text] of Object.entries({ ...filesForMounts(volumes), ...job.forVm?.files })) {
      makeFolder(dirname(join(root.path, path)));
      writeFileSync(join(root.path, path), text);
    }
    const owned = await addOwnFiles(laidOut, job.own, config);
    const ids = readIds(join(root.path, 'etc'));
    begin('kernel and initrd');
    await addBootLoader(laidOut, esp, job, context);
    await Promise.all([
      syncBootEntries({ root, esp, machine, durable: false, report }, generation),
      unpackRuntime(root, base.fullName, false, report),
    ]);
    linkRuntime(root, base.fullName);
    begin('file systems');
    await writeDisk(raw, { tree: root.path, esp, work, volumes, size, passphrase, bootCode, owned });
    if (job.isQcow2) begin('qcow2');
    if (job.isQcow2) await runTool('qemu-img', ['convert', '-f', 'raw', '-O', 'qcow2', raw, target]);
    return { selection, accounts: withAccountsOf(accounts, ids) };
  } finally {
    report({ type: 'done' });
  }
}
