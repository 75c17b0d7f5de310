/** Stops, starts, restarts and reloads the running system's units after a change of generation. */
import { existsSync, readlinkSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import { readIfPresent, UNREACHABLE } from '../../base/fs/files';
import { fromBytes } from '../../base/text/text';
import { FileNode } from '../../fuse/nodes';
import type { SystemFiles } from '../../fuse/system-files';
import { type Generation, tryReadGeneration } from '../../store/generations';
import { OwnFileStore } from '../../store/own-files';
import type { Root } from '../../store/root';
import type { Configured } from './configure';
import { type Reader, responseTo, runsAnyOf } from './readers';
import { setUpPackages } from './set-up';
import { configuredKeys, takeOverKeys } from './sysctl';
import { isFailing, isRunning, Systemd, type UnitStatus } from './systemd';
import { reportUnits, type UnitPlan } from './unit-failures';

/** Restarting these would end sessions, or redo what is meant for the boot. */
const NEVER_RESTARTED =
  /^((serial-|console-|container-)?getty|dbus|user(-runtime-dir)?@|cloud-|ropkg-|remote-|machines|e2scrub|emergency|rescue|kmod-|[gsx]d?dm|lightdm)|^systemd-(?!resolved|timesyncd)|@.*:\d+[-.]|\.(target|mount)$/;
/** systemd's own services, by the folders of /etc and /usr/lib that they read. */
const OWN_READERS: [RegExp, string, string][] = [
  [/^sysctl\.(d|conf)/, 'restart', 'systemd-sysctl.service'],
  [/^modules(-load\.d|$)/, 'restart', 'systemd-modules-load.service'],
  [/^binfmt\.d/, 'restart', 'systemd-binfmt.service'],
  [/^udev\b/, 'try-reload-or-restart', 'systemd-udevd.service'],
  [/^dbus-1\b/, 'try-reload-or-restart', 'dbus.service'],
  [/^systemd\/network\b/, 'try-reload-or-restart', 'systemd-networkd.service'],
  ...['networkd', 'resolved', 'timesyncd', 'journald'].map((name): [RegExp, string, string] => [
    new RegExp(`^systemd/${name}\\.conf`),
    'try-restart',
    `systemd-${name}.service`,
  ]),
];
const SYSTEM_FOLDERS = [
  'lib/systemd/system',
  'lib/systemd/network',
  'lib/sysctl.d',
  'lib/modules-load.d',
  'lib/binfmt.d',
  'lib/udev',
  'share/dbus-1',
];
/** The places in /etc that systemd makes its units of. */
const UNIT_SOURCES = /^(systemd|init\.d|rc\w\.d|fstab|crypttab)\b/;
/** systemd reports a simple service as started at once, so ropkg waits this long to see whether it fails. */
const FIRST_MOMENTS_MS = 1500;

export interface Change {
  root: Root;
  generation: Generation;
  files: SystemFiles;
  before: Configured;
  after: Configured;
  /** Files of /etc that the user has edited, and that have therefore not changed. */
  kept: string[];
  report: Report;
}

/** The full names of the packages that were added or removed. */
function changedPackages({ packages }: Generation, old: Generation | undefined): string[] {
  const had = new Set(old?.packages.map(({ fullName }) => fullName));
  return [...packages.map(({ fullName }) => fullName).filter((fullName) => !had.delete(fullName)), ...had];
}

/** The SYSTEM_FOLDERS in which these packages have files. `lib/` or `share/` is cut off, so they compare with paths in /etc. */
function foldersOf(packages: string[]): string[] {
  const found = SYSTEM_FOLDERS.filter((folder) => packages.some((each) => existsSync(`/ro/${each}/out/${folder}`)));
  return found.map((folder) => folder.replace(/^\w+\//, ''));
}

/** Compares inode numbers. A program gets a new one with a new package, and a new library also makes a new package. */
function runsOldProgram({ MainPID }: UnitStatus): boolean {
  const found = ignoring([...UNREACHABLE, 'ESRCH'], () => {
    const path = readlinkSync(`/proc/${MainPID}/exe`).replace(/ \(deleted\)$/, '');
    return (
      path.startsWith('/usr/') &&
      statSync(`/proc/${MainPID}/exe`).ino !== statSync(path, { throwIfNoEntry: false })?.ino
    );
  });
  return found ?? false;
}

async function toReader(
  files: SystemFiles,
  { Id, FragmentPath, SourcePath, DropInPaths }: UnitStatus,
): Promise<Reader> {
  const node = (await files.resolve(SourcePath || FragmentPath))?.node;
  const owner = node instanceof FileNode ? node.image.name : undefined;
  const paths = [
    FragmentPath,
    ...DropInPaths.split(' '),
    ...(SourcePath.startsWith('/etc/init.d/') ? [SourcePath] : []),
  ];
  return {
    unit: Id,
    text: paths.map((path) => (path && ignoring(UNREACHABLE, () => readIfPresent(path))) ?? '').join('\n'),
    ships: (name) => owner !== undefined && existsSync(`/ro/${owner}/etc/${name}`),
  };
}

/** A unit that has failed gets another start, since the change may have mended it. */
async function planUnits(
  { files, before, after, report }: Change,
  units: UnitStatus[],
  paths: string[],
  deployed: string[],
): Promise<UnitPlan> {
  const only = (ours: Configured, theirs: Configured): string[] =>
    Object.keys(ours.units).filter((unit) => !(unit in theirs.units) && !unit.startsWith('ropkg-boot.'));
  const plan: UnitPlan = { stop: only(before, after), start: only(after, before), restart: [], reload: [] };
  const caller = /([^/\n]+\.service)$/m.exec(readIfPresent('/proc/self/cgroup') ?? '')?.[1];
  for (const status of units.filter(({ Id }) => !NEVER_RESTARTED.test(Id) && !plan.stop.includes(Id))) {
    const { Id, Type, RemainAfterExit, CanReload } = status;
    // A one-off job, such as one that a timer starts, is neither interrupted nor run again because of a change.
    if (Type === 'oneshot' && RemainAfterExit === 'no' && !(Id in after.units && isFailing(status))) continue;
    const reader = await toReader(files, status);
    const responses = paths
      .map((path) => responseTo(path, reader))
      .filter((each) => each === 'restart' || (each && Id.endsWith('.service')));
    const isNew =
      (Id in before.units && before.units[Id] !== after.units[Id]) ||
      runsOldProgram(status) ||
      runsAnyOf(deployed, reader);
    if (!isNew && responses.length === 0) continue;
    if (!isNew && !responses.includes('restart') && CanReload === 'yes' && !isFailing(status)) plan.reload.push(Id);
    else if (Id !== caller) plan.restart.push(Id);
    else report({ type: 'warning', message: `${Id} runs this command, so it is for you to restart it` });
  }
  return { ...plan, start: plan.start.filter((unit) => !plan.restart.includes(unit)) };
}

function applyHostname(): void {
  const name = /^[^#\s]\S*/m.exec(readIfPresent('/etc/hostname') ?? '')?.[0];
  if (name) writeFileSync('/proc/sys/kernel/hostname', name.slice(0, 64));
}

/** Returns the units that have failed because of the change. */
export async function followUnits(change: Change): Promise<string[]> {
  const { root, generation, before, after, kept, report } = change;
  const systemd = new Systemd(report);
  const since = new Date();
  const old = tryReadGeneration(root, before.generation);
  const deployed = new OwnFileStore(root).difference(before.files, after.files).map(({ path }) => fromBytes(path));
  const paths = [
    ...Object.keys({ ...before.etc, ...after.etc }).filter(
      (path) => before.etc[path] !== after.etc[path] && !kept.includes(path),
    ),
    ...deployed.flatMap((path) => /^\/etc\/(.+)/.exec(path)?.[1] ?? []),
  ];
  const moved = changedPackages(generation, old);
  const places = [...paths, ...foldersOf(moved)];
  const [units, jobs] = await Promise.all([systemd.units(), systemd.jobs()]);
  const earlier = new Set(jobs.map(({ id }) => id));
  const plan = await planUnits(
    change,
    units,
    paths,
    deployed.filter((path) => !path.startsWith('/etc/')),
  );
  const own = OWN_READERS.filter(
    ([pattern, verb, unit]) =>
      places.some((place) => pattern.test(place)) && (verb === 'restart' || units.some(({ Id }) => Id === unit)),
  );
  const touched = [...Object.values(plan).flat(), ...own.map(([, , unit]) => unit)];
  const failing = units.filter(isFailing).map(({ Id }) => Id);

  if (paths.includes('hostname')) applyHostname();
  if (touched.includes('systemd-sysctl.service')) takeOverKeys(configuredKeys());
  await systemd.queue(
    'stop',
    plan.stop.filter((unit) => units.some((each) => each.Id === unit && isRunning(each))),
  );
  await setUpPackages({ root, after: generation, report, restarting: plan.restart });
  // A package's set-up may have written a file, such as fstab, from which one of systemd's generators makes units.
  const hasOtherUnits = places.some((place) => moved.length > 0 || UNIT_SOURCES.test(place));
  if (!hasOtherUnits && touched.length + moved.length === 0) return [];

  await systemd.resetFailed(failing.filter((unit) => touched.includes(unit)));
  if (paths.some((path) => path.startsWith('systemd/system.conf'))) await systemd.run('systemctl', 'daemon-reexec');
  else if (hasOtherUnits) await systemd.run('systemctl', 'daemon-reload');
  // A new service may need its D-Bus policy, or its sysctl, as it starts.
  for (const [, verb, unit] of own) await systemd.queue(verb, [unit]);
  if (own.length > 0) await systemd.finish(earlier);
  for (const verb of ['start', 'restart', 'reload'] as const) await systemd.queue(verb, plan[verb]);
  const waiting = await systemd.finish(earlier);
  if (plan.start.length + plan.restart.length + plan.reload.length > 0) await sleep(FIRST_MOMENTS_MS);
  return reportUnits(
    systemd,
    { plan, failedBefore: failing.filter((unit) => !touched.includes(unit)), waiting, since },
    report,
  );
}
