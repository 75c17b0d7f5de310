/**
 * Runs a package's preinst and postinst as on a first installation, in namespaces of their own. Overlays catch what they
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
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { ifPresent, listIfPresent, makeFolder, readIfPresent, removeTree } from '../../base/fs/files';
import { listMounts } from '../../base/fs/mounts';
import { startProgram } from '../../base/process/processes';
import { SET_UP_FOLDER, toSystemPath } from '../../store/layout';
import type { PackageSummary } from '../../store/manifest';
import { isSameLink } from './changes';
import type { WithSetUp } from './set-ups';
import { REAL_SYSTEMCTL, STAND_INS, UNIT_REQUESTS } from './stand-ins';

const STATE_FOLDERS = ['/etc', '/srv', '/var'];
const DPKG = '/var/lib/dpkg';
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
run "$2.preinst" install
run "$2.postinst" configure ''`;

export interface ScriptJob {
  manifest: WithSetUp;
  /** All that the system has. */
  packages: PackageSummary[];
  /** The dependencies whose questions debconf has to learn first, since their own scripts never run. */
  simulated: PackageSummary[];
  /** An empty folder. The changes are left in its `changes`, at their paths. */
  work: string;
  log: string;
  /** Hide the files that the import's simulation made. A script may create a database only if its folder is missing. */
  fromScratch: boolean;
}

export interface ScriptResult {
  /** The paths that were hidden from the script. A value is the file that it was shown there instead. */
  undone: Map<string, string | undefined>;
  unitRequests: { verb: string; unit: string }[];
}

/** What is still as the simulation made it, with children before their folders. */
function findUntouched({ fullName, setUp }: WithSetUp, device: number): ScriptResult['undone'] {
  const undone: ScriptResult['undone'] = new Map();
  for (const inner of setUp.simulated.toSorted().reverse()) {
    const path = toSystemPath(inner) ?? '';
    const own = `/ro/${fullName}/${inner}`;
    const [live, made] = [path, own].map((each) => ifPresent(() => lstatSync(each)));
    if (!live || !made || live.dev !== device || !STATE_FOLDERS.some((each) => path.startsWith(`${each}/`))) continue;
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

/** The scripts, and enough of a database for `dpkg-query`. */
function writeDpkgFolder(folder: string, { manifest, packages, simulated, work }: ScriptJob): void {
  const stanzas = packages.map(({ name: each, version, arch }): [string, string] => [
    each,
    `Package: ${each}\nStatus: install ok installed\nMaintainer: -\nArchitecture: ${arch}\nVersion: ${version.replace(/^(?!\d)/, '0~')}\nDescription: -\n`,
  ]);
  writeFileSync(join(makeFolder(folder), 'status'), [...new Map(stanzas).values()].join('\n'));
  const info = makeFolder(join(folder, 'info'));
  const copy = ({ fullName, name }: PackageSummary, file: string): boolean => {
    const content = ifPresent(() => readFileSync(`/ro/${fullName}/${SET_UP_FOLDER}/${file}`));
    if (content) writeFileSync(join(info, `${name}.${file}`), content, { mode: 0o755 });
    return content !== undefined;
  };
  const asking = new Set(packages.filter((each) => copy(each, 'templates')).map(({ name }) => name));
  for (const file of ['preinst', 'postinst', 'config', 'templates']) copy(manifest, file);
  const lines = simulated
    .filter(({ name }) => asking.has(name))
    .map(({ name }) => `X_LOADTEMPLATEFILE ${DPKG}/info/${name}.templates ${name}\n`);
  writeFileSync(join(work, 'templates'), lines.join(''));
}

/** Writes the stand-ins into /usr. Returns lines of fstab that bind them in /ro/.system too, where wrapped programs look. */
function writeStandIns(work: string): string[][] {
  const real = join(work, 'changes', REAL_SYSTEMCTL);
  makeFolder(dirname(real));
  copyFileSync('/usr/bin/systemctl', real);
  return Object.entries(STAND_INS).flatMap(([name, script]) =>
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

function writeMountTables(work: string, folders: string[], standIns: string[][]): void {
  const view = (path: string): string => join(work, 'view', path);
  const overlays = folders.map((folder) => {
    const [upper, scratch] = ['changes', 'scratch'].map((name) => makeFolder(join(work, name, folder)));
    const options = `userxattr,index=off,lowerdir=${folder},upperdir=${upper},workdir=${scratch}`;
    return ['overlay', makeFolder(view(folder)), 'overlay', options];
  });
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

async function execute({ manifest: { name, arch }, work, log }: ScriptJob): Promise<void> {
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
    ...['timeout', '--verbose', '--kill-after=10', TIME_LIMIT, 'sh', '-ec', SCRIPT, 'sh', work, `${DPKG}/info/${name}`],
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
  const { manifest, work, fromScratch } = job;
  const changes = (path: string): string => join(work, 'changes', path);
  // Changes can be renamed into place only within one file system. Others are written to directly.
  const { dev } = statSync(work);
  const folders = STATE_FOLDERS.filter((folder) => ifPresent(() => lstatSync(folder))?.dev === dev);
  const undone: ScriptResult['undone'] = fromScratch ? findUntouched(manifest, dev) : new Map();
  writeDpkgFolder(changes(DPKG), job);
  writeMountTables(work, ['/usr', ...folders], writeStandIns(work));
  writeUndoLists(work, undone);
  await execute(job);
  const lines = (readIfPresent(changes(UNIT_REQUESTS)) ?? '').matchAll(/^(\S+) (\w[\w@.:\\-]*)$/gm);
  for (const path of ['/usr', DPKG]) removeTree(changes(path));
  return { undone, unitRequests: Array.from(lines, ([, verb = '', unit = '']) => ({ verb, unit })) };
}
