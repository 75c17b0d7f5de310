/** The views whose /usr and /etc are the packages' alone: the default one, and --pure. */
import { nativeFile } from '../../base/home';
import { toBytes } from '../../base/text/text';
import { MERGED } from '../../store/layout';
import { isWithin, realPathOf } from '../host-files';
import { authorities, hostData, IDENTITY_FILES, LOCALES, liveFiles } from './identity';
import type { Layout, LayoutInput, WaysIn } from './layout';
import { isReplaced, REPLACED } from './replaced';
import { HOST, NEW, OLD, type Staging } from './staging';

const DEVICES = ['null', 'zero', 'full', 'random', 'urandom', 'tty'];
const DEVICE_LINKS = {
  stdin: '/proc/self/fd/0',
  stdout: '/proc/self/fd/1',
  stderr: '/proc/self/fd/2',
  fd: '/proc/self/fd',
  ptmx: 'pts/ptmx',
};

/** A project under /usr/src, /usr/local or /etc is the user's, not the system's. */
function workFolders(cwd: string): string[] {
  return /^\/(usr\/(src|local)|etc)\/./s.test(cwd) ? [cwd] : [];
}

function stagePackages(staging: Staging, served: string, { grafts, tables, cwd }: LayoutInput): void {
  staging.bindFolder(`${staging.view}/ro`, '/ro');
  for (const path of ['/usr', '/etc']) staging.bindFolder(`${staging.view}/system${path}`, path);
  for (const path of grafts) staging.graft(path, served);
  for (const name of MERGED) staging.link(`usr/${name}`, `/${name}`);
  for (const [path, content] of Object.entries(tables)) staging.coverWithText(content, path);
  for (const path of workFolders(cwd)) staging.cover(OLD + path, path);
}

/** With `hasShell`, the view also has the command ropkg. */
export function packagesLayout(input: LayoutInput, hasShell: boolean): Layout {
  const { cwd, grafts, tables, environment } = input;
  const links = Object.entries({ ...liveFiles(), ...authorities() }).filter(([path]) => !(path in tables));
  const own = hasShell && { '/usr/bin/ropkg': HOST + realPathOf(toBytes(nativeFile('ropkg'))) };
  return {
    additions: {
      files: Object.keys(tables),
      folders: ['/usr/bin', '/etc', ...workFolders(cwd)],
      links: Object.fromEntries(links),
      fallbacks: { ...hostData(environment), ...own },
    },
    hidden: [...REPLACED, ...grafts],
    keepsCwd: workFolders(cwd).length > 0,
    stage(staging, served): WaysIn {
      staging.copyHost((path, kind) => !isReplaced(path) && kind !== 'other', grafts);
      stagePackages(staging, served, input);
      staging.cover(OLD, HOST);
      // Which of its files exist decides the links.
      staging.listHost('/etc');
      return { lock: [], host: [] };
    },
  };
}

function stageDevices(staging: Staging): void {
  staging.tmpfs('/dev');
  for (const name of DEVICES) staging.copyFromHost(`/dev/${name}`, 'other');
  for (const [name, target] of Object.entries(DEVICE_LINKS)) staging.link(target, `/dev/${name}`);
  for (const name of ['shm', 'pts']) staging.folder(`/dev/${name}`);
  staging.steps.push(['mount', 'devpts', `${NEW}/dev/pts`, 'newinstance,ptmxmode=0666,mode=620'], ['loopback']);
}

/** No network, no home, and of the host's files only the working folder. */
export function pureLayout(input: LayoutInput, home: string): Layout {
  const { cwd, grafts, tables, environment, feeds } = input;
  // The user's locale was compiled on the host. Without it, programs warn and fall back to ASCII.
  const speaks = [...environment].some(([name, value]) => /^(LANG|LC_\w+)$/.test(name) && !/^(C|POSIX|)$/.test(value));
  const locales = speaks && !feeds.has('locales') && realPathOf(LOCALES) ? [LOCALES] : [];
  const borrowed = IDENTITY_FILES.filter((path) => !(path in tables) && realPathOf(path));
  const isOwn = (path: string): boolean => path.length > 1 && !isReplaced(path);
  return {
    additions: {
      files: [...borrowed, ...Object.keys(tables)],
      folders: ['/usr/bin', '/etc', ...locales, ...workFolders(cwd)],
    },
    hidden: [...REPLACED, ...grafts],
    keepsCwd: workFolders(cwd).length > 0,
    stage(staging, served): WaysIn {
      stageDevices(staging);
      staging.bindFolder(`${OLD}/proc`, '/proc');
      for (const path of ['/tmp', '/var/tmp']) staging.tmpfs(path, '1777');
      const holdsHome = isOwn(cwd) && isWithin(home, cwd);
      if (holdsHome) staging.bindFolder(OLD + cwd, cwd);
      if (isOwn(home)) staging.tmpfs(home);
      if (isOwn(cwd) && !holdsHome) staging.bindFolder(OLD + cwd, cwd);
      stagePackages(staging, served, input);
      for (const path of [...borrowed, ...locales]) staging.cover(OLD + realPathOf(path), path, true);
      return { lock: [], host: [] };
    },
  };
}
