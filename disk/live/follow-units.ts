/** Has the running system take up a generation's units and /etc, and finds what has failed of that. */
import { existsSync, readlinkSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import { readIfPresent, UNREACHABLE } from '../../base/files';
import { FileNode } from '../../fuse/nodes';
import type { SystemFiles } from '../../fuse/system-files';
import { type Generation, tryReadGeneration } from '../../store/generations';
import type { Root } from '../../store/root';
import type { Configured } from './configure';
import { type Reader, responseTo } from './readers';
import { setUpPackages } from './set-up';
import { configuredKeys, takeOverKeys } from './sysctl';
import { isFailing, isRunning, Systemd, type UnitStatus } from './systemd';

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
/** A service that needs no start-up of its own counts as started at once. Most that fail do so within this time. */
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

/** Those of SYSTEM_FOLDERS in which the packages that came or went have files, less their first part. */
function changedFolders({ packages }: Generation, old: Generation | undefined): string[] {
  const [had, has] = [old?.packages ?? [], packages].map((some) => new Set(some.map(({ fullName }) => fullName))) as [
    Set<string>,
    Set<string>,
  ];
  const moved = [...had, ...has].filter((fullName) => had.has(fullName) !== has.has(fullName));
  return SYSTEM_FOLDERS.filter((folder) => moved.some((each) => existsSync(`/ro/${each}/out/${folder}`))).map(
    (folder) => folder.replace(/^\w+\//, ''),
  );
}

/** A file has one inode number for as long as its package stays, and a package changes with any of its libraries. */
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

/** The units to restart and to reload. One that has failed gets another start, since the change may have mended it. */
async function planRestarts(
  { files, before, after }: Change,
  units: UnitStatus[],
  paths: string[],
): Promise<Record<'restart' | 'reload', string[]>> {
  const plan = { restart: [] as string[], reload: [] as string[] };
  for (const status of units.filter(({ Id }) => !NEVER_RESTARTED.test(Id))) {
    const { Id } = status;
    if (Id in before.units && !(Id in after.units)) continue;
    // Such a job, as a timer starts it, is not run again because of a change.
    if (isFailing(status) && !(Id in after.units) && !Id.includes('@')) continue;
    const reader = await toReader(files, status);
    const responses = paths
      .map((path) => responseTo(path, reader))
      .filter((each) => Id.endsWith('.service') || each === 'restart');
    const isNew = (Id in before.units && before.units[Id] !== after.units[Id]) || runsOldProgram(status);
    if (isNew || responses.includes('restart') || (responses.includes('reload') && isFailing(status)))
      plan.restart.push(Id);
    else if (responses.includes('reload')) plan.reload.push(Id);
  }
  return plan;
}

function applyHostname(): void {
  const name = /^[^#\s]\S*/m.exec(readIfPresent('/etc/hostname') ?? '')?.[0];
  if (name) writeFileSync('/proc/sys/kernel/hostname', name.slice(0, 64));
}

/** Returns the units that have failed because of the change. */
export async function followUnits(change: Change): Promise<string[]> {
  const { root, generation, before, after, kept, report } = change;
  const [systemd, since, old] = [new Systemd(report), new Date(), tryReadGeneration(root, before.generation)];
  const paths = Object.keys({ ...before.etc, ...after.etc }).filter(
    (path) => before.etc[path] !== after.etc[path] && !kept.includes(path),
  );
  const places = [...paths, ...changedFolders(generation, old)];
  const [dropped, added] = [
    [before, after],
    [after, before],
  ].map(([ours, theirs]) =>
    Object.keys(ours?.units ?? {}).filter(
      (unit) => !(unit in (theirs?.units ?? {})) && !unit.startsWith('ropkg-boot.'),
    ),
  ) as [string[], string[]];
  const [units, jobs] = await Promise.all([systemd.units(), systemd.jobs()]);
  const earlier = new Set(jobs.map(({ id }) => id));
  const { restart, reload } = await planRestarts(change, units, paths);
  const own = OWN_READERS.filter(
    ([pattern, verb, unit]) =>
      places.some((place) => pattern.test(place)) && (verb === 'restart' || units.some(({ Id }) => Id === unit)),
  );

  if (paths.includes('hostname')) applyHostname();
  if (own.some(([, , unit]) => unit === 'systemd-sysctl.service')) takeOverKeys(configuredKeys());
  await systemd.queue(
    'stop',
    dropped.filter((unit) => units.some((each) => each.Id === unit && isRunning(each))),
  );
  await setUpPackages({ root, before: old, after: generation, report });
  if (places.length + restart.length + dropped.length + added.length === 0) return [];

  const failedBefore = units.filter(isFailing).map(({ Id }) => Id);
  const touched = [...added, ...restart, ...reload, ...own.map(([, , unit]) => unit)];
  const forgiven = failedBefore.filter((unit) => touched.includes(unit) || dropped.includes(unit));
  if (forgiven.length > 0) await systemd.run('systemctl', 'reset-failed', '--', ...forgiven);
  await systemd.run(
    'systemctl',
    paths.some((path) => path.startsWith('systemd/system.conf')) ? 'daemon-reexec' : 'daemon-reload',
  );
  // A new service may need its D-Bus policy, or its sysctl, as it starts.
  for (const [, verb, unit] of own) await systemd.queue(verb, [unit]);
  if (own.length > 0) await systemd.finish(earlier);
  await systemd.queue(
    'start',
    added.filter((unit) => !restart.includes(unit)),
  );
  await systemd.queue('restart', restart);
  await systemd.queue('try-reload-or-restart', reload);
  const waiting = await systemd.finish(earlier);
  if (touched.length > own.length) await sleep(FIRST_MOMENTS_MS);

  const now = await systemd.units();
  const gone = now
    .filter((each) => isFailing(each) && (dropped.includes(each.Id) || !each.FragmentPath))
    .map(({ Id }) => Id);
  if (gone.length > 0) await systemd.run('systemctl', 'reset-failed', '--', ...gone);
  const hasFailed = (status: UnitStatus): boolean => {
    const { Id, ReloadResult, NRestarts } = status;
    if (reload.includes(Id) && !/^(success)?$/.test(ReloadResult)) return true;
    if ((added.includes(Id) || restart.includes(Id)) && Number(NRestarts) > 0) return true;
    return isFailing(status) && !gone.includes(Id) && (touched.includes(Id) || !failedBefore.includes(Id));
  };
  const failed = now.filter(hasFailed);
  const tell = (what: string, names: string[]): void => {
    const shown = names.filter(
      (unit) => now.some((each) => each.Id === unit && !failed.includes(each)) && !unit.startsWith('ropkg-'),
    );
    if (shown.length > 0) report({ type: 'note', message: `${what} ${shown.join(', ')}` });
  };
  tell(
    'Started',
    added.filter((unit) => !waiting.includes(unit)),
  );
  tell('Restarted', restart);
  tell('Reloaded', reload);
  if (waiting.length > 0) report({ type: 'note', message: `Still starting: ${waiting.join(', ')}` });
  for (const status of failed) {
    const what =
      isFailing(status) || !reload.includes(status.Id) ? 'has failed' : 'could not reload, and runs on as it was';
    report({ type: 'warning', message: `${status.Id} ${what}; see \`journalctl -u ${status.Id}\`` });
    for (const line of await systemd.lastWords(status.Id, since)) report({ type: 'note', message: `  | ${line}` });
  }
  return failed.map(({ Id }) => Id).sort();
}
