/** Makes a disk, a folder or a container image from a system.toml. */
import { existsSync, lstatSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { CANNOT_WRITE, errnoOf, RopkgError } from '../base/errors';
import { listIfPresent, makeFolder, removeTree, temporaryBeside } from '../base/files';
import { toolPath } from '../base/tools';
import { overrideUmask } from '../base/umask';
import { deriveFiles } from '../sandbox/derive';
import { type Generation, NO_GENERATION, type Selection } from '../store/generations';
import { type Pins, withPins } from '../store/locking';
import { HOST_ARCH, tryParseQuery } from '../store/names';
import { readClosure } from '../store/packages';
import type { Root } from '../store/root';
import { withWorkspace } from '../store/workspace';
import { type Config, debianRequirement, type Requirement, readConfig } from '../system/config/config';
import { isSameLock, lockPathOf, writeLock } from '../system/config/lockfile';
import { type Machine, writeMachine } from '../system/config/machine';
import { lockFor } from '../system/config/renamed';
import { readLockOf } from '../system/config/trusted';
import type { Context } from '../system/context';
import { selectionFor } from '../system/operations/apply';
import { realize } from '../system/resolve/realize';
import { selectAlso } from '../system/resolve/selection';
import { BASE_PACKAGE, makeBasePackage } from './base-package';
import { syncBootEntries } from './live/boot-entries';
import { filesOf } from './live/configure';
import { writeOci } from './oci';
import { newIds, writeDisk } from './partitions';
import { layOutRoot, unpackTree } from './root-tree';
import { copyRuntime } from './runtime';

/** A disk does not boot, or lets nobody in, without these. */
const REQUIRED = [
  'systemd',
  'systemd-sysv',
  'hostname',
  'udev',
  'kmod',
  'mount',
  'util-linux',
  'login',
  'libpam-modules',
  'bash',
  'coreutils',
  'base-files',
  'base-passwd',
];
/** The boot loader; locales and /etc/nsswitch.conf; terminal types; and what ropkg's own verbs run. */
const USEFUL = ['systemd-boot-efi', 'libc-bin', 'ncurses-base', 'bubblewrap', 'fuse3', 'squashfs-tools-ng'];
const EFI_NAMES: Record<string, string> = { amd64: 'x64', arm64: 'aa64' };

export interface PackOptions {
  output: string;
  format: 'disk' | 'dir' | 'oci';
  locked: boolean;
  size?: number | undefined;
  passphrase?: string | undefined;
}

/** What a disk needs is taken from Debian, unless the file lists it. */
function withBootPackages(config: Config, { passphrase }: PackOptions): Config {
  const listed = config.requirements.map((requirement) => tryParseQuery(requirement.query)?.name ?? '');
  const kernel = listed.some((name) => name.startsWith('linux-image-')) ? [] : [`linux-image-${HOST_ARCH}`];
  const names = [
    ...REQUIRED,
    ...USEFUL,
    ...kernel,
    ...(passphrase === undefined ? [] : ['cryptsetup-bin']),
    ...(config.settings?.timezone ? ['tzdata'] : []),
  ];
  const added = names
    .filter((name) => !listed.includes(name))
    .map(
      (name): Requirement => ({
        list: 'debian',
        index: config.requirements.length,
        ...debianRequirement(name, {}, '.'),
      }),
    );
  return { ...config, requirements: [...config.requirements, ...added] };
}

async function select(context: Context, config: Config, locked: boolean, pins: Pins): Promise<Selection> {
  const path = lockPathOf(config.file.path);
  const lock = readLockOf(config.file.path);
  const selection = selectionFor(
    context.root,
    config,
    NO_GENERATION,
    await realize(context, config, { lock, base: NO_GENERATION, locked, pins }),
    lock,
    locked,
  );
  try {
    const next = lockFor(context.root, selection, lock);
    if (!locked && !context.dryRun && !isSameLock(lock, next)) writeLock(path, next);
  } catch (error) {
    // Besides a folder that is read-only, the lock file may be a mount point, or the config a pipe in /dev/fd.
    if (![...CANNOT_WRITE, 'EBUSY', 'ENOENT', 'EISDIR'].includes(errnoOf(error) ?? '')) throw error;
    context.report({ type: 'warning', message: `cannot write ${path}, so a later pack may take other versions` });
  }
  return selection;
}

async function makeBootable(
  root: Root,
  generation: Generation,
  work: string,
  target: string,
  options: PackOptions,
  { report }: Context,
): Promise<void> {
  const [ids, esp, encrypted] = [newIds(), makeFolder(join(work, 'esp')), options.passphrase !== undefined];
  const machine: Machine = {
    format: 1,
    encrypted,
    required: [...REQUIRED, BASE_PACKAGE],
    rootArguments: [`root=UUID=${ids.root}`, ...(encrypted ? [`rd.luks.uuid=${ids.luks}`] : [])],
  };
  writeMachine(root, machine);
  writeFileSync(join(root.path, 'etc/fstab'), `UUID=${ids.esp.replace(/.{4}/, '$&-')} /boot vfat umask=0077 0 0\n`);
  const files = filesOf(root, generation, [], report);
  const loader = await files
    .read(`/usr/lib/systemd/boot/efi/systemd-boot${EFI_NAMES[HOST_ARCH]}.efi`)
    .finally(() => files.close());
  if (!loader) throw new RopkgError('not-found', `systemd-boot-efi has no boot loader for ${HOST_ARCH}`);
  writeFileSync(join(makeFolder(join(esp, 'EFI/BOOT')), `BOOT${EFI_NAMES[HOST_ARCH]?.toUpperCase()}.EFI`), loader);
  await Promise.all([
    syncBootEntries(root, esp, generation, machine, { durable: false, report }),
    copyRuntime(root.path),
  ]);
  await writeDisk(target, { tree: root.path, esp, work, ids, size: options.size, passphrase: options.passphrase });
}

async function packInto(
  target: string,
  work: string,
  context: Context,
  config: Config,
  options: PackOptions,
  pins: Pins,
): Promise<Selection> {
  const { root: store, report } = context;
  let selection = await select(context, config, options.locked, pins);
  if (options.format === 'disk') {
    const base = await makeBasePackage(store, work, pins);
    selection = selectAlso(store, selection, {
      requests: [{ query: BASE_PACKAGE, fullName: base.fullName, source: { kind: 'store' } }],
      packages: [base],
      added: [],
    });
  }
  const { keys: derived } = await deriveFiles(
    store,
    readClosure(
      store,
      selection.requests.map((request) => request.fullName),
    ),
    report,
  );
  const top = makeFolder(options.format === 'dir' ? target : join(work, 'tree'));
  const { root, generation } = await layOutRoot(store, top, { config, selection, derived, report });
  if (options.format === 'disk') await makeBootable(root, generation, work, target, options, context);
  else {
    const files = filesOf(root, generation, derived, report);
    await unpackTree(files, top).finally(() => files.close());
    for (const folder of [root.images, root.state, root.config]) removeTree(folder);
    if (options.format === 'oci') await writeOci(top, work, target);
  }
  return selection;
}

function checkOutput(output: string, { format, passphrase }: PackOptions): void {
  const stats = lstatSync(output, { throwIfNoEntry: false });
  if (!existsSync(dirname(output))) throw new RopkgError('not-found', `there is no folder ${dirname(output)}`);
  if (stats && (format === 'dir' ? !stats.isDirectory() || listIfPresent(output).length > 0 : !stats.isFile())) {
    throw new RopkgError('conflict', `it exists, and is not ${format === 'dir' ? 'an empty folder' : 'a plain file'}`, {
      hint: 'pack into a new one. To fill a device, copy the finished file to it.',
    });
  }
  if (format !== 'disk') return;
  if (!EFI_NAMES[HOST_ARCH])
    throw new RopkgError('invalid', `disks can be made on amd64 and arm64, not on ${HOST_ARCH}`);
  for (const tool of [
    'sfdisk',
    'mformat',
    'mke2fs',
    ...(passphrase === undefined ? [] : ['cryptsetup' as const]),
  ] as const)
    toolPath(tool);
}

/** The packages go into the context's store, and are not selected there. The output appears only when it is whole. */
export async function pack(context: Context, file: string, options: PackOptions): Promise<Selection> {
  const output = resolve(options.output);
  checkOutput(output, options);
  const config = options.format === 'disk' ? withBootPackages(readConfig(file), options) : readConfig(file);
  if (context.dryRun) return withPins(context.root, (pins) => select(context, config, options.locked, pins), true);
  const target = temporaryBeside(output);
  // The new system's files must not depend on this user's mask.
  const restoreUmask = overrideUmask(0o022);
  try {
    const selection = await withPins(context.root, (pins) =>
      withWorkspace(context.root, (work) => packInto(target, work, context, config, options, pins)),
    );
    renameSync(target, output);
    return selection;
  } finally {
    restoreUmask();
    removeTree(target);
  }
}
