/** Makes a disk, a folder or a container image from a system.toml. */

import { renameSync } from 'node:fs';
import { join, parse, resolve } from 'node:path';
import { RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { makeFolder, removeTree, temporaryBeside } from '../base/fs/files';
import { overrideUmask } from '../base/fs/umask';
import { lazy } from '../base/lazy';
import { findSetUps, showSteps } from '../machine/services/set-ups';
import type { Selection } from '../store/generations';
import { type Pins, withPins } from '../store/locking';
import { HOST_ARCH } from '../store/names';
import { abandonedWorkspaces, withWorkspace } from '../store/workspace';
import { type Config, readConfig } from '../system/config/config';
import { secretFilesOf } from '../system/config/settings';
import type { Context } from '../system/context';
import { REQUIRED } from '../system/lock/additions';
import type { Purpose } from '../system/lock/requirements';
import type { DiskChoices } from './disk/bootable';
import { type ContainerJob, makeImage, writeFolder } from './oci/image';
import {
  type ContainerImage,
  joinPlatforms,
  parseReference,
  type Reference,
  showReference,
  writeArchive,
} from './oci/oci';
import type { Pushed, Registry } from './oci/registry';
import { checkOutput, inputsOf, recognizeOutput, refuseInput, removeLeftovers } from './output';
import { type LockedSelection, partFor, selectLocked } from './packages';
import { Exclusions } from './rootfs/exclusions';
import { atKey, type OwnItem, readOwnFiles, warnOfUnused } from './rootfs/own-files';

const loadBootable = lazy<typeof import('./disk/bootable')>(() => require('./disk/bootable'));
const loadRegistry = lazy<typeof import('./oci/registry')>(() => require('./oci/registry'));

export interface PackOptions extends DiskChoices {
  /** May be left out only with `push`. */
  output: string | undefined;
  /** Each is HOST/NAME:TAG, for the format oci. */
  push?: string[] | undefined;
  format: 'disk' | 'qcow2' | 'dir' | 'oci';
  locked: boolean;
  /** Files that the caller has read, such as that of the passphrase. */
  inputs?: string[] | undefined;
}

export interface Packed {
  packages: number;
  /** Of a container image. */
  name?: string;
  digest?: string;
  /** To all registries together. */
  pushed?: Pushed | undefined;
}

/** All that is known, and checked, before the long work starts. */
interface PackRequest {
  config: Config;
  own: OwnItem[];
  exclusions: Exclusions;
  options: PackOptions;
  registries: Registry[];
}

const isDisk = ({ format }: PackOptions): boolean => format === 'disk' || format === 'qcow2';

function checkArchitectures({ image, file }: Config, options: PackOptions): void {
  const { architectures = [HOST_ARCH] } = image ?? {};
  if (options.format === 'dir' && architectures.length > 1)
    throw file.error(['image', 'architectures'], 'a folder can hold only one architecture');
}

/** A container has no machine of its own to take them from. */
function refuseSecrets({ file, settings }: Config): void {
  const [secret] = settings ? secretFilesOf(settings) : [];
  if (!secret) return;
  const hint = 'have the runtime mount the secret.';
  throw file.error(['system', ...secret.key], `only a booted system can read ${secret.path}`, hint);
}

async function pushAll(image: ContainerImage, registries: Registry[]): Promise<Pushed | undefined> {
  if (registries.length === 0) return undefined;
  const sum = { blobs: 0, bytes: 0 };
  for (const registry of registries) {
    const { blobs, bytes } = await registry.push(image);
    sum.blobs += blobs;
    sum.bytes += bytes;
  }
  return sum;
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
  const name = options.push?.[0]?.trim() ?? config.image?.name ?? stem ?? 'image';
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
  const { config, own, exclusions, options, registries } = request;
  const architectures = config.image?.architectures && [...new Set(config.image.architectures)];
  const jobs = (architectures ?? [HOST_ARCH]).map(
    (arch): ContainerJob => ({
      store,
      config,
      arch,
      selection: architectures ? partFor(store, selection, arch) : selection,
      accounts,
      own,
      exclusions,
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
  const isLayered = config.image !== undefined || config.files.length > 0 || registries.length > 0;
  const platforms = [];
  let given = accounts;
  for (const job of jobs) {
    // A volume may move between architectures, so each gets the numbers of those before it.
    const made = await makeImage({ ...job, accounts: given }, isLayered);
    platforms.push(made.image);
    given = made.accounts;
  }
  recordAccounts(given);
  const image = joinPlatforms(platforms, config.image?.annotations);
  const name = nameOf(request);
  if (target) await writeArchive(image, name, target);
  return { packages, name: showReference(name), digest: image.top.digest, pushed: await pushAll(image, registries) };
}

/** A container never boots, so nothing runs its packages' scripts. */
function noteSetUps({ root, report }: Context, selection: Selection, options: PackOptions): void {
  const fate = isDisk(options) ? 'left to the first boot' : 'not done in this image';
  for (const each of findSetUps(root, selection, REQUIRED))
    report({ type: 'note', message: `note: ${each.name}: ${fate}: ${showSteps(each)}` });
}

async function make(context: Context, request: PackRequest, pins: Pins, target: string | undefined): Promise<Packed> {
  const { config, own, options } = request;
  const purpose: Purpose = {
    use: isDisk(options) ? 'disk' : 'image',
    isEncrypted: options.passphrase !== undefined,
    isSigned: options.signingKey !== undefined,
  };
  const chosen = await selectLocked(context, config, { purpose, locked: options.locked }, pins);
  const { selection, accounts } = chosen;
  if (context.dryRun) return { packages: selection.packages.length };
  noteSetUps(context, selection, options);
  abandonedWorkspaces(context.root).forEach(removeTree);
  return withWorkspace(context.root, async (work) => {
    if (!isDisk(options)) {
      const packed = await makeContainer(context, request, chosen, work, target);
      const unused = config.image?.exclude.filter((pattern) => !request.exclusions.used.has(pattern)) ?? [];
      warnOfUnused(config, ['image', 'exclude'], unused, context.report);
      return packed;
    }
    const job = { ...options, config, selection, accounts, own, isQcow2: options.format === 'qcow2', work, pins };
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
  if (output) checkOutput(output, options.format === 'dir');
  const references = (options.push ?? []).map(parsePush);
  const config = readConfig(file);
  if (output) refuseInput(output, [...inputsOf(config), ...(options.inputs ?? [])]);
  checkArchitectures(config, options);
  if (!isDisk(options)) refuseSecrets(config);
  if (output && !dryRun) removeLeftovers(output);
  const patterns = isDisk(options) ? [] : (config.image?.exclude ?? []);
  const exclusions = atKey(config, ['image', 'exclude'], () => new Exclusions(patterns));
  const own = readOwnFiles(config, { report, exclusions, ...(output && { isOutput: recognizeOutput(output) }) });
  if (isDisk(options)) loadBootable().checkDisk(config, own);
  const registries: Registry[] = [];
  for (const reference of dryRun ? [] : references)
    registries.push(await loadRegistry().Registry.open(reference, report));
  return { config, own, exclusions, options, registries };
}

/** The packages go into the context's store, and are not selected there. The output appears only when it is whole. */
export async function pack(context: Context, file: string, options: PackOptions): Promise<Packed> {
  const output = options.output && resolve(options.output);
  const dryRun = context.dryRun ?? false;
  const request = await prepareRequest(file, output, options, { dryRun, report: context.report });
  if (dryRun) return withPins(context.root, (pins) => make(context, request, pins, undefined), true);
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
