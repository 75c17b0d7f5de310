/**
 * Runs a package's preinst and postinst as dpkg would, in namespaces of their own. Overlays catch what they
 * write to /etc, /var and /srv, so nothing shows until changes.ts moves it into place. What they write to /usr is dropped.
 */
import {
  closeSync,
  copyFileSync,
  existsSync,
  lstatSync,
  openSync,
  readFileSync,
  realpathSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { ifPresent, listIfPresent, makeFolder, readIfPresent, removeTree } from '../../base/fs/files';
import { listMounts } from '../../base/fs/mounts';
import { startProgram } from '../../base/process/processes';
import { SET_UP_FOLDER, toSystemPath, UPGRADE_FOLDER } from '../../store/layout';
import type { Manifest, PackageSummary } from '../../store/manifest';
import { DPKG } from '../records/dpkg';
import type { Area } from './areas';
import { isSameLink } from './changes';
import { REAL_SYSTEMCTL, STAND_INS, UNIT_REQUESTS, UPGRADE_STAND_INS } from './stand-ins';
import type { ScriptRun } from './upgrades';

/** Scripts must not change the boot menu. With D-Bus in reach, `su` would ask for a session, which hangs during the boot. */
const HIDDEN = ['/boot', '/run/dbus'];
const TIME_LIMIT = '15m';

const SCRIPT = `cd "$1"
mount --all --fstab overlays
xargs -0r rm -f <hidden-files
xargs -0r rmdir --ignore-fail-on-non-empty <hidden-folders
xargs -0rn2 cp <originals
exec 3<templates
mount --all --fstab binds
cd /
[ ! -s /dev/fd/3 ] || debconf-communicate <&3 >/dev/null
exec 3<&-
run() { [ ! -e "$1" ] || DPKG_MAINTSCRIPT_NAME=\${1##*.} "$@" || { echo "\${1##*.} ended with status $?"; exit 1; }; }
if [ -z "$3" ]; then run "$2.preinst" install; else run "$2.preinst" upgrade "$3" "$4"; fi
run "$2.postinst" configure "$3"`;

export interface ScriptJob extends ScriptRun {
  /** All that the system has. */
  packages: PackageSummary[];
  /** The dependencies whose questions debconf has to learn first, since their own scripts never run. */
  simulated: PackageSummary[];
  /** The changes are left in `work/changes` of each, at their paths. */
  areas: [Area, ...Area[]];
  log: string;
  /** Hide the files that the import's simulation made. A script may create a database only if its folder is missing. */
  fromScratch: boolean;
}

export interface ScriptResult {
  /** The paths that were hidden from the script. A value is the file that it was shown there instead. */
  undone: Map<string, string | undefined>;
  unitRequests: { verb: string; unit: string }[];
}

const workOf = ({ base }: Area): string => join(base, 'work');

/** What is still as the simulation made it, with children before their folders. */
function findUntouched({ fullName, setUp }: Manifest, folders: string[]): ScriptResult['undone'] {
  const undone: ScriptResult['undone'] = new Map();
  for (const inner of setUp?.simulated.toSorted().reverse() ?? []) {
    const path = toSystemPath(inner) ?? '';
    const own = `/ro/${fullName}/${inner}`;
    const [live, made] = [path, own].map((each) => ifPresent(() => lstatSync(each)));
    const folder = folders.find((each) => path.startsWith(`${each}/`));
    if (!live || !made || !folder || live.dev !== lstatSync(folder).dev) continue;
    // Through a link among its folders, a path would lead out of the overlay.
    if (realpathSync(dirname(path)) !== dirname(path)) continue;
    const isSame = made.isFile()
      ? live.isFile() && live.size === made.size && readFileSync(path).equals(readFileSync(own))
      : made.isDirectory()
        ? live.isDirectory() && listIfPresent(path).every((name) => undone.has(join(path, name)))
        : isSameLink(path, own);
    const original = `/ro/${fullName}/${SET_UP_FOLDER}/originals/${inner}`;
    if (isSame) undone.set(path, made.isFile() && existsSync(original) ? original : undefined);
  }
  return undone;
}

/** Adds the scripts to dpkg's database, where debconf looks for them. */
function writeScripts({ manifest, packages, simulated }: ScriptJob, work: string): void {
  const info = makeFolder(join(work, 'changes', DPKG, 'info'));
  const copy = ({ fullName, name }: PackageSummary, file: string, folder = SET_UP_FOLDER): boolean => {
    const content = ifPresent(() => readFileSync(`/ro/${fullName}/${folder}/${file}`));
    if (content) writeFileSync(join(info, `${name}.${file}`), content, { mode: 0o755 });
    return content !== undefined;
  };
  const asking = new Set(packages.filter((each) => copy(each, 'templates')).map(({ name }) => name));
  copy(manifest, 'templates');
  for (const file of ['preinst', 'postinst', 'config'])
    copy(manifest, file, manifest.setUp ? SET_UP_FOLDER : UPGRADE_FOLDER);
  const lines = simulated
    .filter(({ name }) => asking.has(name))
    .map(({ name }) => `X_LOADTEMPLATEFILE ${DPKG}/info/${name}.templates ${name}\n`);
  writeFileSync(join(work, 'templates'), lines.join(''));
}

/** Writes the stand-ins into /usr. Returns lines of fstab that bind them in /ro/.system too, where wrapped programs look. */
function writeStandIns(work: string, standIns: Record<string, string>): string[][] {
  const real = join(work, 'changes', REAL_SYSTEMCTL);
  makeFolder(dirname(real));
  copyFileSync('/usr/bin/systemctl', real);
  return Object.entries(standIns).flatMap(([name, script]) =>
    [`/usr/bin/${name}`, `/usr/sbin/${name}`].flatMap((path) => {
      const stats = ifPresent(() => lstatSync(path));
      const file = join(work, 'changes', path);
      if (!stats) return [];
      makeFolder(dirname(file));
      writeFileSync(file, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
      return stats.isFile() ? [[file, `/ro/.system${path}`, 'none', 'bind']] : [];
    }),
  );
}

function writeMountTables([own, ...others]: ScriptJob['areas'], standIns: string[][]): void {
  const work = workOf(own);
  const view = (path: string): string => join(work, 'view', path);
  const areas = [{ ...own, folders: ['/usr', ...own.folders] }, ...others];
  const folders = areas.flatMap((area) => area.folders);
  const overlays = areas.flatMap((area) =>
    area.folders.map((folder) => {
      const [upper, scratch] = ['changes', 'scratch'].map((name) => makeFolder(join(workOf(area), name, folder)));
      const options = `userxattr,index=off,lowerdir=${folder},upperdir=${upper},workdir=${scratch}`;
      return ['overlay', makeFolder(view(folder)), 'overlay', options];
    }),
  );
  // An overlay does not show what is mounted below its folder.
  const below = listMounts().filter(({ point }) => folders.some((folder) => point.startsWith(`${folder}/`)));
  const binds = [
    ...standIns,
    ...below.map(({ point }) => [point, view(point), 'none', 'rbind']),
    ...HIDDEN.filter((folder) => existsSync(folder)).map((folder) => ['tmpfs', folder, 'tmpfs', 'mode=755']),
    // /var goes last, since it covers the others' sources.
    ...folders.toSorted().map((folder) => [view(folder), folder, 'none', 'rbind']),
  ];
  const escaped = (field: string): string =>
    field.replace(/[ \t\n\\]/g, (each) => `\\${each.charCodeAt(0).toString(8).padStart(3, '0')}`);
  for (const [name, lines] of Object.entries({ overlays, binds }))
    writeFileSync(join(work, name), lines.map((fields) => `${fields.map(escaped).join(' ')}\n`).join(''));
}

function writeUndoLists(work: string, undone: ScriptResult['undone']): void {
  const view = (path: string): string => join(work, 'view', path);
  const hidden = [...undone].flatMap(([path, original]) => (original ? [] : path));
  const lists = {
    'hidden-files': hidden.filter((path) => !lstatSync(path).isDirectory()).map(view),
    'hidden-folders': hidden.filter((path) => lstatSync(path).isDirectory()).map(view),
    originals: [...undone].flatMap(([path, original]) => (original ? [original, view(path)] : [])),
  };
  for (const [name, words] of Object.entries(lists))
    writeFileSync(join(work, name), words.map((word) => `${word}\0`).join(''));
}

async function execute({ manifest: { name, arch, version }, from = '', log }: ScriptJob, work: string): Promise<void> {
  const variables = {
    PATH: '/usr/sbin:/usr/bin:/sbin:/bin',
    HOME: '/root',
    LANG: 'C.UTF-8',
    ROPKG_SYSTEM: '/ro/.system',
    DEBIAN_FRONTEND: 'noninteractive',
    DPKG_ADMINDIR: DPKG,
    DPKG_MAINTSCRIPT_PACKAGE: name,
    DPKG_MAINTSCRIPT_PACKAGE_REFCOUNT: '1',
    DPKG_MAINTSCRIPT_ARCH: arch,
  };
  // Whatever the scripts have started ends with them, and they end with this process.
  const argv = [
    ...['/usr/bin/env', '-i', ...Object.entries(variables).map((pair) => pair.join('='))],
    ...['setpriv', '--pdeathsig', 'KILL', 'unshare', '--mount', '--pid', '--mount-proc', '--kill-child'],
    ...['timeout', '--verbose', '--kill-after=10', TIME_LIMIT, 'sh', '-ec', SCRIPT, 'sh'],
    ...[work, `${DPKG}/info/${name}`, from, version],
  ];
  const stdin = openSync('/dev/null', 'r');
  const output = openSync(log, 'w', 0o600);
  try {
    await startProgram(`the set-up of ${name}`, argv, { stdin, output }).finished;
  } catch (error) {
    if (!(error instanceof RopkgError)) throw error;
    const lines = readFileSync(log, 'utf8').match(/\S.*/g) ?? [error.message];
    throw new RopkgError('tool-failed', lines.slice(-3).join('; '));
  } finally {
    for (const fd of [stdin, output]) closeSync(fd);
  }
}

export async function runScripts(job: ScriptJob): Promise<ScriptResult> {
  const { manifest, from, areas, fromScratch } = job;
  const work = workOf(areas[0]);
  const changes = (path: string): string => join(work, 'changes', path);
  const guarded = areas.flatMap(({ folders }) => folders);
  const undone: ScriptResult['undone'] = fromScratch && !from ? findUntouched(manifest, guarded) : new Map();
  writeScripts(job, work);
  writeMountTables(areas, writeStandIns(work, from ? { ...STAND_INS, ...UPGRADE_STAND_INS } : STAND_INS));
  writeUndoLists(work, undone);
  await execute(job, work);
  const lines = (readIfPresent(changes(UNIT_REQUESTS)) ?? '').matchAll(/^(\S+) (\w[\w@.:\\-]*)$/gm);
  for (const path of ['/usr', DPKG]) removeTree(changes(path));
  return { undone, unitRequests: Array.from(lines, ([, verb = '', unit = '']) => ({ verb, unit })) };
}
