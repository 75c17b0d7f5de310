import { realpathSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { RopkgError } from '../errors';
import { isExecutable } from '../fs/files';
import { nativeFile, ownProgram } from '../home';
import { bytesOf, type RunningTool, startProgram, type ToolOptions } from './processes';

/** The system tools that ropkg runs, with the Debian package of each. */
export const TOOLS = {
  'apt-cache': 'apt',
  'apt-config': 'apt',
  'apt-get': 'apt',
  'apt-helper': 'apt',
  bwrap: 'bubblewrap',
  fusermount3: 'fuse3',
  getent: 'libc-bin',
  git: 'git',
  gpgv: 'gpgv',
  cryptsetup: 'cryptsetup-bin',
  debugfs: 'e2fsprogs',
  dumpe2fs: 'e2fsprogs',
  journalctl: 'systemd',
  loadkeys: 'kbd',
  mcopy: 'mtools',
  mformat: 'mtools',
  mke2fs: 'e2fsprogs',
  mkswap: 'util-linux',
  objcopy: 'binutils',
  'qemu-img': 'qemu-utils',
  'qemu-system-aarch64': 'qemu-system-arm',
  'qemu-system-x86_64': 'qemu-system-x86',
  sbsign: 'sbsigntool',
  setpriv: 'util-linux',
  sfdisk: 'fdisk',
  sqv: 'sqv',
  ssh: 'openssh-client',
  syslinux: 'syslinux',
  systemctl: 'systemd',
  'systemd-run': 'systemd',
  'systemd-tmpfiles': 'systemd',
  tar: 'tar',
  zstd: 'zstd',
} as const;

export type Tool = keyof typeof TOOLS;

/** A user's PATH often lacks their folder. */
const IN_SBIN: string[] = ['cryptsetup', 'debugfs', 'dumpe2fs', 'mke2fs', 'mkswap', 'sfdisk'];

export function findTool(tool: Tool | 'micromamba'): string | undefined {
  const folders =
    tool === 'apt-helper'
      ? ['/usr/lib/apt']
      : [
          ...(process.env.PATH ?? '/usr/bin:/bin').split(':'),
          ...(IN_SBIN.includes(tool) ? ['/usr/sbin', '/sbin'] : []),
        ];
  return folders
    .filter(Boolean)
    .map((folder) => resolve(folder, tool))
    .find(isExecutable);
}

export function toolPath(tool: Tool): string {
  const path = findTool(tool);
  if (path) return path;
  throw new RopkgError('missing-tool', `${tool} is not installed, or not in PATH`, {
    hint: `on Debian and Ubuntu, \`sudo apt-get install ${TOOLS[tool]}\` installs it.`,
  });
}

/** The words that start it. Where the host has none, ropkg may have brought its own. */
export function toolCommand(tool: Tool): string[] {
  return (findTool(tool) ? undefined : ownProgram(`tools/${tool}`)) ?? [toolPath(tool)];
}

/** BusyBox has programs of these names that lack most options. */
export function isOnHost(tool: Tool): boolean {
  const path = findTool(tool);
  return path !== undefined && !/^(busy|toy)box/.test(basename(realpathSync(path)));
}

/** The words that start a command of these packages of a root, beside the host's files. */
export function packageLauncher(root: string, fullNames: string[]): string[] {
  const packages = fullNames.flatMap((fullName) => ['-p', fullName]);
  return [nativeFile('ropkg'), '--root', root, 'run', '--host', '--no-project', ...packages, '--'];
}

const launchers = new Map<Tool, string[]>();

/** From now on, the tool is started by name after these words. */
export function startThrough(tool: Tool, launcher: string[]): void {
  launchers.set(tool, launcher);
}

/** `wrapper` is a command that runs the tool in turn. */
export function startTool(tool: Tool, args: string[], options: ToolOptions & { wrapper?: string[] } = {}): RunningTool {
  const launcher = launchers.get(tool);
  const { wrapper = [] } = options;
  if (!launcher) return startProgram(tool, [...wrapper, ...toolCommand(tool), ...args], options);
  // A resident daemon would outlive the verb for nothing.
  const env = { ...options.env, ROPKG_DAEMON: '0' };
  return startProgram(tool, [...launcher, ...wrapper, tool, ...args], { ...options, env });
}

export async function runTool(tool: Tool, args: string[], options?: Parameters<typeof startTool>[2]): Promise<string> {
  return (await bytesOf(startTool(tool, args, options))).toString();
}
