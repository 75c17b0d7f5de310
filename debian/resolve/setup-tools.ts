/**
 * The packages that others depend on for the sake of their maintainer scripts. An import runs no script, so it follows
 * such a dependency only if the package's files use it. A change here needs a new SCAN_VERSION.
 */
import { posix } from 'node:path';
import type { Relation } from '../deb/control';

interface SetupTool {
  /** The package, and those that may stand in for it. */
  names: string[];
  /** It is on every Debian system, so a dependency on it only asks for a version. */
  isAlwaysThere?: true;
  /** Its programs, and the files that scripts look for. */
  paths: string[];
  /** Text that shows a use of something other than its programs. */
  signs?: string[];
}

const inFolder = (folder: string, names: string): string[] => names.split(' ').map((name) => `/usr/${folder}/${name}`);

const SETUP_TOOLS: SetupTool[] = [
  { names: ['adduser'], paths: inFolder('sbin', 'adduser addgroup deluser delgroup') },
  { names: ['base-files'], isAlwaysThere: true, paths: [], signs: ['/os-release', '/etc/debian_version'] },
  {
    names: ['debconf', 'debconf-2.0', 'cdebconf'],
    paths: [
      '/usr/share/debconf/confmodule',
      ...inFolder('bin', 'debconf debconf-communicate debconf-escape debconf-set-selections debconf-show'),
      ...inFolder('sbin', 'dpkg-reconfigure dpkg-preconfigure'),
    ],
    signs: ['/usr/share/debconf/', 'Debconf::', 'import debconf', 'from debconf '],
  },
  {
    names: ['debianutils'],
    isAlwaysThere: true,
    paths: [
      ...inFolder('bin', 'ischroot run-parts savelog tempfile which'),
      ...inFolder('sbin', 'add-shell remove-shell update-shells installkernel'),
    ],
  },
  {
    names: ['dpkg'],
    isAlwaysThere: true,
    paths: [
      ...inFolder('bin', 'dpkg dpkg-deb dpkg-divert dpkg-maintscript-helper dpkg-query dpkg-statoverride dpkg-trigger'),
      '/usr/bin/update-alternatives',
      '/usr/sbin/start-stop-daemon',
    ],
    signs: ['/usr/share/dpkg'],
  },
  {
    names: ['init-system-helpers'],
    isAlwaysThere: true,
    paths: [
      ...inFolder('bin', 'deb-systemd-helper deb-systemd-invoke'),
      ...inFolder('sbin', 'invoke-rc.d service update-rc.d'),
    ],
  },
  { names: ['install-info'], paths: ['/usr/bin/install-info', '/usr/sbin/update-info-dir'] },
  {
    names: ['passwd'],
    paths: [
      ...inFolder('bin', 'chage chfn chsh gpasswd passwd'),
      ...inFolder('sbin', 'chpasswd groupadd groupdel groupmod useradd userdel usermod'),
    ],
  },
  { names: ['ucf'], paths: inFolder('bin', 'ucf ucfq ucfr') },
  { names: ['update-inetd'], paths: ['/usr/sbin/update-inetd'], signs: ['DebianNet'] },
  { names: ['usrmerge', 'usr-is-merged'], isAlwaysThere: true, paths: [] },
];

const TOOLS_BY_NAME = new Map(SETUP_TOOLS.flatMap((tool) => tool.names.map((name) => [name, tool])));
const SETUP_PATHS = new Set(SETUP_TOOLS.flatMap(({ paths }) => paths));

export const SETUP_SIGNS: string[] = SETUP_TOOLS.flatMap(({ signs = [] }) => signs);

/** Whether a maintainer script may count on this file, though the closure lacks it. */
export function isSetupFile(path: string): boolean {
  return SETUP_PATHS.has(path) || SETUP_PATHS.has(`/usr${path}`);
}

export function isOnSetupTool(group: Relation[]): boolean {
  return group.every(({ name }) => TOOLS_BY_NAME.has(name));
}

/**
 * The tools that a package can do without. `used` holds the commands and signs in its files. A tool that its scripts do
 * not use either was named for another reason, as by a metapackage, and stays.
 */
export function findSpareTools(used: Set<string>, scripts: string): string[] {
  const words = new Set(scripts.match(/[\w.-]+/g));
  return SETUP_TOOLS.flatMap(({ names, isAlwaysThere, paths, signs = [] }) => {
    const commands = paths.map((path) => posix.basename(path));
    if ([...commands, ...signs].some((each) => used.has(each))) return [];
    return isAlwaysThere || commands.some((command) => words.has(command)) ? names : [];
  });
}

/** One spare alternative is enough, as in `dpkg (>= 1.15.4) | install-info`. */
export function isSpare(group: Relation[], spareTools: string[]): boolean {
  return isOnSetupTool(group) && group.some(({ name }) => spareTools.includes(name));
}
