/** Makes a bootable disk of a set of packages. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { explain, RopkgError } from '../../base/errors';
import { makeFolder } from '../../base/fs/files';
import { runTool, type Tool } from '../../base/process/tools';
import { makeBasePackage } from '../../machine/base/package';
import { readIds } from '../../machine/live/accounts';
import { syncBootEntries } from '../../machine/live/boot-entries';
import { filesOf } from '../../machine/live/configure';
import { linkRuntime, unpackRuntime } from '../../machine/live/runtimes';
import type { Generation, Selection } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { HOST_ARCH } from '../../store/names';
import { readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Config } from '../../system/config/config';
import { BASE_PACKAGE, type Machine, writeMachine } from '../../system/config/machine';
import type { Context } from '../../system/context';
import { REQUIRED } from '../../system/lock/additions';
import type { LockedAccounts } from '../../system/lock/lock';
import { selectAlso } from '../../system/resolve/selection';
import { provideTools, readToolFile } from '../../system/run/tools';
import { deriveFiles } from '../../triggers/derive';
import { withAccountsOf } from '../rootfs/locked-accounts';
import type { OwnItem } from '../rootfs/own-files';
import { layOutRoot } from '../rootfs/root-tree';
import { writeFstab } from '../rootfs/skeleton';
import { addOwnFiles } from './own-on-disk';
import { newIds, writeDisk } from './partitions';

export const EFI_NAMES: Record<string, string> = { amd64: 'x64', arm64: 'aa64' };

export interface DiskJob {
  config: Config;
  selection: Selection;
  accounts: LockedAccounts | undefined;
  own: OwnItem[];
  isQcow2: boolean;
  size: number | undefined;
  passphrase: string | undefined;
  /** An empty folder. */
  work: string;
  pins: Pins;
}

function toolsFor({ isQcow2, passphrase, own }: DiskJob): Tool[] {
  const tools: Tool[] = ['sfdisk', 'mformat', 'mcopy', 'mke2fs'];
  return tools.concat(
    passphrase === undefined ? [] : ['cryptsetup', 'dumpe2fs'],
    isQcow2 ? ['qemu-img'] : [],
    own.length > 0 ? ['debugfs'] : [],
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

async function addBootLoader(root: Root, generation: Generation, esp: string, { report }: Context): Promise<void> {
  const files = filesOf(root, generation, [], report);
  const loader = await files
    .read(`/usr/lib/systemd/boot/efi/systemd-boot${EFI_NAMES[HOST_ARCH]}.efi`)
    .finally(() => files.close());
  if (!loader) throw new RopkgError('not-found', `systemd-boot-efi has no boot loader for ${HOST_ARCH}`);
  writeFileSync(join(makeFolder(join(esp, 'EFI/BOOT')), `BOOT${EFI_NAMES[HOST_ARCH]?.toUpperCase()}.EFI`), loader);
}

/** Returns the selection, with ropkg's own package in it, and the accounts with those of this disk. */
export async function makeDisk(
  context: Context,
  job: DiskJob,
  target: string,
): Promise<Pick<DiskJob, 'selection' | 'accounts'>> {
  const { root: store, report } = context;
  const { config, work, pins, size, passphrase } = job;
  await provideTools(context, toolsFor(job), pins);
  const bootCode = await findBootCode(context, pins);
  const base = await makeBasePackage(store, work, pins);
  const selection = selectAlso(store, job.selection, {
    requests: [{ query: BASE_PACKAGE, fullName: base.fullName, source: { kind: 'store' } }],
    packages: [base],
    added: [],
  });
  const asked = selection.requests.map((request) => request.fullName);
  const { keys: derived } = await deriveFiles(store, readClosure(store, asked), report, { isForImage: true });

  const ids = newIds();
  const esp = makeFolder(join(work, 'esp'));
  const encrypted = passphrase !== undefined;
  const machine: Machine = {
    format: 1,
    encrypted,
    bios: bootCode !== undefined,
    required: [...REQUIRED, BASE_PACKAGE],
    rootArguments: [`root=UUID=${ids.root}`, ...(encrypted ? [`rd.luks.uuid=${ids.luks}`] : [])],
  };
  const raw = job.isQcow2 ? join(work, 'disk.raw') : target;
  const begin = (item: string, amount = 1): void => report({ type: 'advance', amount, item });
  report({ type: 'phase', label: 'Packing', total: job.isQcow2 ? 4 : 3, unit: 'items' });
  try {
    begin('users and /etc', 0);
    const { root, generation } = await layOutRoot(store, makeFolder(join(work, 'tree')), {
      config,
      selection,
      accounts: job.accounts,
      derived,
      report,
    });
    writeMachine(root, machine);
    writeFstab(root.path, ids);
    const owned = await addOwnFiles(root, job.own, config);
    begin('kernel and initrd');
    await addBootLoader(root, generation, esp, context);
    await Promise.all([
      syncBootEntries({ root, esp, machine, durable: false, report }, generation),
      unpackRuntime(root, base.fullName, false, report),
    ]);
    linkRuntime(root, base.fullName);
    begin('file systems');
    await writeDisk(raw, { tree: root.path, esp, work, ids, size, passphrase, bootCode, owned });
    if (job.isQcow2) begin('qcow2');
    if (job.isQcow2) await runTool('qemu-img', ['convert', '-f', 'raw', '-O', 'qcow2', raw, target]);
    return { selection, accounts: withAccountsOf(job.accounts, readIds(join(root.path, 'etc'))) };
  } finally {
    report({ type: 'done' });
  }
}
