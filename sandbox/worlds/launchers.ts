/** The steps that take a process from one world to another, and the launchers that follow them. Paths are byte strings. */
import { nativeFile } from '../../base/home';
import { toBytes } from '../../base/text/text';
import { INTERPRETERS, OWN_SYSTEM } from '../../fuse/host-commands';
import { KEPT_SHIMS, LOADERS, STARTER } from '../../fuse/view-path';
import { realPathOf } from '../host-files';
import type { FrontStep } from '../steps';
import { HOST, NEW, OLD, type Staging } from '../views/staging';
import {
  COMMANDS,
  DEPENDENCIES,
  HOST_USR,
  LOCK_USR,
  PLAIN_SYSTEM,
  SCRIPT_TO_HOST,
  STAND_IN_LOADER,
  TO_EITHER,
  TO_HOST,
  TO_LOCK,
  TO_MACHINE,
  WORLDS,
} from './places';

/** The commands that were asked for, as each world has them. */
const LOCK_COMMANDS = `${WORLDS}/lock-commands`;
const HOST_COMMANDS = `${WORLDS}/host-commands`;

const CANNOT_SWITCH = `  hint: a package's program and one of the host need a new namespace to start each other. A sandbox may forbid that,
  and the kernel allows it only 15 times in a row.`;

/** What only the packages' programs may get. A wrapper sets an interpreter's variable for one of another suite. */
const DROP_SETTINGS: FrontStep[] = [
  ['drop-entries', 'PATH', DEPENDENCIES],
  ...INTERPRETERS.map(({ variable }): FrontStep => ['drop-entries', variable, '/ro/']),
];

export interface Switches {
  /** The commands that were asked for. */
  commands: string[];
  /** A folder of shims, which the real commands cover. */
  shims: string | undefined;
  /** The packages' loaders. In the host's world, a stand-in takes a program that names one to the lock's. */
  loaders: string[];
  /** The entry of PATH that the dependencies' commands follow, if they are to go before later entries. */
  pathEntry: string | undefined;
}

const realLoader = (index: number): string => `${WORLDS}/loader-${index}`;

function commandSteps(from: string, shims: string | undefined): FrontStep[] {
  const steps: FrontStep[] = [['bind', from, COMMANDS]];
  // gc may have deleted that folder.
  return shims ? [...steps, ['try-bind', from, shims]] : steps;
}

export function stepsToHost({ shims, loaders }: Switches): FrontStep[] {
  return [
    ...DROP_SETTINGS,
    ['unshare'],
    ['bind', HOST_USR, '/usr'],
    ...commandSteps(HOST_COMMANDS, shims),
    ...loaders.map((path): FrontStep => ['bind', STAND_IN_LOADER, path]),
  ];
}

/** A view starts with the lock's mounts, so the front needs only these to be in that world. */
export function lockSettings({ pathEntry }: Switches): FrontStep[] {
  if (!pathEntry) return [];
  return [
    ['drop-entries', 'PATH', DEPENDENCIES],
    ['insert-after', 'PATH', pathEntry, DEPENDENCIES],
  ];
}

function stepsToLock(switches: Switches): FrontStep[] {
  const { shims, loaders } = switches;
  return [
    ...lockSettings(switches),
    ['unshare'],
    ['bind', LOCK_USR, '/usr'],
    ...commandSteps(LOCK_COMMANDS, shims),
    ...loaders.map((path, index): FrontStep => ['bind', realLoader(index), path]),
  ];
}

function stageSteps(staging: Staging, name: string, steps: FrontStep[]): void {
  for (const word of steps.flat()) staging.steps.push(['append-word', `${NEW}${name}.steps`, word]);
}

export function stageLauncher(staging: Staging, path: string, steps: FrontStep[]): void {
  staging.link(HOST + realPathOf(toBytes(nativeFile('ropkg'))), path);
  stageSteps(staging, path, steps);
}

function stageBoundFile(staging: Staging, from: string, path: string): void {
  staging.steps.push(['file', NEW + path, '']);
  staging.cover(from, path, true);
}

export function stageLaunchers(staging: Staging, switches: Switches): void {
  staging.bindFolder(`${staging.view}/system`, PLAIN_SYSTEM);
  staging.bindFolder(staging.view + COMMANDS, LOCK_COMMANDS);
  staging.folder(HOST_COMMANDS);
  for (const name of [...switches.commands, STARTER]) staging.link(TO_LOCK, `${HOST_COMMANDS}/${name}`);
  for (const name of Object.values(LOADERS)) staging.link(`${WORLDS}/${name}`, `${HOST_COMMANDS}/${name}`);
  staging.link('.', `${HOST_COMMANDS}/${KEPT_SHIMS}`);
  stageBoundFile(staging, OLD + realPathOf(toBytes(nativeFile('loader'))), STAND_IN_LOADER);
  for (const [index, path] of switches.loaders.entries())
    stageBoundFile(staging, staging.view + path, realLoader(index));

  const refusal: FrontStep[] = [['otherwise'], ['refuse', CANNOT_SWITCH]];
  // In a sandbox that allows no namespace, a host's program still runs, on the newer C library.
  const inPlace: FrontStep[] = [['otherwise'], ['if-forbidden'], ['exec-below', HOST]];
  const toHost: FrontStep[] = [...stepsToHost(switches), ['exec-again'], ...inPlace, ...refusal];
  stageLauncher(staging, TO_HOST, toHost);
  stageLauncher(staging, SCRIPT_TO_HOST, [['shift'], ...toHost]);
  stageLauncher(staging, TO_LOCK, [...stepsToLock(switches), ['exec-again'], ...refusal]);
  stageLauncher(staging, TO_EITHER, [['if-direct'], ['exec-in', `${OWN_SYSTEM}/usr/bin`], ['otherwise'], ...toHost]);
  stageLauncher(staging, TO_MACHINE, [
    ...DROP_SETTINGS,
    ['unset', 'ROPKG_SYSTEM'],
    ['unset', 'ROPKG_SANDBOX'],
    ['exec-outside', 'anyhow'],
    ['otherwise'],
    ...stepsToHost(switches),
    ['otherwise'],
    ['exec-below', HOST],
  ]);
  // A shim of other packages finds its view ready outside. In here, each call would have to build it anew.
  stageSteps(staging, `${WORLDS}/shim`, [...DROP_SETTINGS, ['exec-outside', 'with-terminal']]);
}
