/** Makes a disk, a folder or a container image from a system.toml. */

import { existsSync, lstatSync, renameSync } from 'node:fs';
import { basename, dirname, join, parse, resolve } from 'node:path';
import { RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { listIfPresent, makeFolder, removeTree, temporaryBeside } from '../base/fs/files';
import { overrideUmask } from '../base/fs/umask';
import { lazy } from '../base/lazy';
import { findSetUps, showSteps } from '../machine/services/set-ups';
import type { Selection } from '../store/generations';
import { type Pins, withPins } from '../store/locking';
import { HOST_ARCH } from '../store/names';
import { abandonedWorkspaces, withWorkspace } from '../store/workspace';
import { type Config, readConfig } from '../system/config/config';
import type { Context } from '../system/context';
import { REQUIRED } from '../system/lock/additions';
import type { Purpose } from '../system/lock/requirements';
import { type ContainerJob, makeImage, writeFolder } from './oci/image';
import { joinPlatforms, parseReference, type Reference, showReference, writeArchive } from './oci/oci';
import type { Pushed, Registry } from './oci/registry';
import { type LockedSelection, partFor, selectLocked } from './packages';
import { type OwnItem, readOwnFiles } from './rootfs/own-files';

const loadBootable = lazy<typeof import('./disk/bootable')>(() => require('./disk/bootable'));
const loadOwnOnDisk = lazy<typeof import('./disk/own-on-disk')>(() => require('./disk/own-on-disk'));
const loadRegistry = lazy<typeof import('./oci/registry')>(() => require('./oci/registry'));

export interface PackOptions {
  /** May be left out only with `push`. */
  output: string | undefined;
  /** HOST/NAME:TAG, for the format oci. */
  push?: string | undefined;
  format: 'disk' | 'qcow2' | 'dir' | 'oci';
  locked: boolean;
  size?: number | undefined;
  passphrase?: string | undefined;
}

export interface Packed {
  packages: number;
  /** Of a container image. */
  name?: string;
  digest?: string;
  pushed?: Pushed | undefined;
}

/** All that is known, and checked, before the long work starts. */
interface PackRequest {
  config: Config;
  own: OwnItem[];
  options: PackOptions;
  registry: Registry | undefined;
}

const isDisk = ({ format }: PackOptions): boolean => format === 'disk' || format === 'qcow2';

function checkOutput(output: string, { format }: PackOptions): void {
  const stats = lstatSync(output, { throwIfNoEntry: false });
  if (!existsSync(dirname(output))) throw new RopkgError('not-found', `there is no folder ${dirname(output)}`);
  if (stats && (format === 'dir' ? !stats.isDirectory() || listIfPresent(output).length > 0 : !stats.isFile())) {
    throw new RopkgError('conflict', `it exists, and is not ${format === 'dir' ? 'an empty folder' : 'a plain file'}`, {
      hint: 'pack into a new one. To fill a device, copy the finished file to it.',
    });
  }
}

function checkArchitectures({ image, file }: Config, options: PackOptions): void {
  const { architectures = [HOST_ARCH] } = image ?? {};
  if (options.format === 'dir' && architectures.length > 1)
    throw file.error(['image', 'architectures'], 'a folder can hold only one architecture');
  if (isDisk(options) && !loadBootable().EFI_NAMES[HOST_ARCH])
    throw new RopkgError('invalid', `disks can be made on amd64 and arm64, not on ${HOST_ARCH}`);
}

/** Deletes what a pack that was killed has left beside this output. */
function removeLeftovers(output: string): void {
  const prefix = `.${basename(output).slice(0, 200)}.`;
  for (const name of listIfPresent(dirname(output))) {
    const pid = name.startsWith(prefix) && /^(\d+)-\w*\.tmp$/.exec(name.slice(prefix.length))?.[1];
    if (pid && !existsSync(`/proc/${pid}`)) removeTree(join(dirname(output), name));
  }
}

function parsePush(push: string): Reference & { host: string } {
  const reference = parseReference(push.trim());
  if (reference?.host) return { ...reference, host: reference.host };
  throw new RopkgError('usage', `--push must be HOST/NAME or HOST/NAME:TAG, not ${JSON.stringify(push)}`, {
    hint: "name the registry's host too, and write the name in lower case.",
  });
}

function nameOf({ config, options }: PackRequest): Reference {
  const stem = parse(config.file.path)
    .name.toLowerCase()
    .match(/[a-z0-9]+/g)
    ?.join('-');
  const name = options.push?.trim() ?? config.image?.name ?? stem ?? 'image';
  const reference = parseReference(name);
  if (reference) return reference;
  throw new RopkgError('invalid', `${name} cannot be the name of an image`, { hint: 'set `name` in [image].' });
}

/** Only an image that is pushed needs no output. */
function requireTarget(target: string | undefined): string {
  if (target === undefined) throw new RopkgError('usage', 'this format needs an output');
  return target;
}

async function makeContainer(
  context: Context,
  request: PackRequest,
  { selection, accounts, recordAccounts }: LockedSelection,
  work: string,
  target: string | undefined,
): Promise<Packed> {
  const { root: store, report } = context;
  const { config, own, options, registry } = request;
  const architectures = config.image?.architectures && [...new Set(config.image.architectures)];
  const jobs = (architectures ?? [HOST_ARCH]).map(
    (arch): ContainerJob => ({
      store,
      config,
      arch,
      selection: architectures ? partFor(store, selection, arch) : selection,
      accounts,
      own,
      work: makeFolder(join(work, arch)),
      report,
    }),
  );
  const packages = selection.packages.length;
  if (options.format === 'dir') {
    // `checkArchitectures` has made sure that there is only one.
    for (const job of jobs) recordAccounts(await writeFolder(job, requireTarget(target)));
    return { packages };
  }
  // The first release wrote one layer, and programs rely on that. So only an image that uses a later feature gets more.
  const isLayered = config.image !== undefined || config.files.length > 0 || registry !== undefined;
  const platforms = [];
  let given = accounts;
  for (const job of jobs) {
    // A volume may move between architectures, so each gets the numbers of those before it.
    const made = await makeImage({ ...job, accounts: given }, isLayered);
    platforms.push(made.image);
    given = made.accounts;
  }
  recordAccounts(given);
  const image = joinPlatforms(platforms);
  const name = nameOf(request);
  if (target) await writeArchive(image, name, target);
  return { packages, name: showReference(name), digest: image.top.digest, pushed: await registry?.push(image) };
}

/** A container never boots, so nothing runs its packages' scripts. */
function noteSetUps({ root, report }: Context, selection: Selection, options: PackOptions): void {
  const fate = isDisk(options) ? 'left to the first boot' : 'not done in this image';
  for (const each of findSetUps(root, selection, REQUIRED))
    report({ type: 'note', message: `note: ${each.name}: ${fate}: ${showSteps(each)}` });
}

async function make(context: Context, request: PackRequest, pins: Pins, target: string | undefined): Promise<Packed> {
  const { config, own, options } = request;
  const purpose: Purpose = { use: isDisk(options) ? 'disk' : 'image', isEncrypted: options.passphrase !== undefined };
  const chosen = await selectLocked(context, config, { purpose, locked: options.locked }, pins);
  const { selection, accounts } = chosen;
  if (context.dryRun) return { packages: selection.packages.length };
  noteSetUps(context, selection, options);
  abandonedWorkspaces(context.root).forEach(removeTree);
  return withWorkspace(context.root, async (work) => {
    if (!isDisk(options)) return makeContainer(context, request, chosen, work, target);
    const { format, size, passphrase } = options;
    const job = { config, selection, accounts, own, isQcow2: format === 'qcow2', size, passphrase, work, pins };
    const disk = await loadBootable().makeDisk(context, job, requireTarget(target));
    chosen.recordAccounts(disk.accounts);
    return { packages: disk.selection.packages.length };
  });
}

async function prepareRequest(
  file: string,
  output: string | undefined,
  options: PackOptions,
  { dryRun, report }: { dryRun: boolean; report: Report },
): Promise<PackRequest> {
  if (output) checkOutput(output, options);
  const reference = options.push === undefined ? undefined : parsePush(options.push);
  const config = readConfig(file);
  checkArchitectures(config, options);
  const own = await readOwnFiles(config, output);
  if (isDisk(options)) loadOwnOnDisk().checkDestinations(own, config);

  return {
    config,
    own,
    options,
    registry: reference && !dryRun ? await loadRegistry().Registry.open(reference, report) : undefined,
  };
}

/** The packages go into the context's store, and are not selected there. The output appears only when it is whole. */
export async function pack(context: Context, file: string, options: PackOptions): Promise<Packed> {
  const output = options.output && resolve(options.output);
  const dryRun = context.dryRun ?? false;
  const request = await prepareRequest(file, output, options, { dryRun, report: context.report });
  if (dryRun) return withPins(context.root, (pins) => make(context, request, pins, undefined), true);
  if (output) removeLeftovers(output);
  const target = output && temporaryBeside(output);
  // The new system's files must not depend on this user's mask.
  const restoreUmask = overrideUmask(0o022);
  try {
    const packed = await withPins(context.root, (pins) => make(context, request, pins, target));
    if (target && output) renameSync(target, output);
    return packed;
  } finally {
    restoreUmask();
    if (target) removeTree(target);
  }
}
