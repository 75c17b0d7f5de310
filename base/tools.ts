import { resolve } from 'node:path';
import { RopkgError } from './errors';
import { isExecutable } from './files';
import { bytesOf, type RunningTool, startProgram, type ToolOptions } from './processes';

/** The system tools that ropkg runs, with the Debian package of each. */
export const TOOLS = {
  'apt-cache': 'apt',
  'apt-config': 'apt',
  'apt-get': 'apt',
  'apt-helper': 'apt',
  bwrap: 'bubblewrap',
  'dpkg-deb': 'dpkg',
  fusermount3: 'fuse3',
  getent: 'libc-bin',
  gensquashfs: 'squashfs-tools-ng',
  cryptsetup: 'cryptsetup-bin',
  dumpe2fs: 'e2fsprogs',
  loadkeys: 'kbd',
  mcopy: 'mtools',
  mformat: 'mtools',
  mke2fs: 'e2fsprogs',
  patchelf: 'patchelf',
  sfdisk: 'fdisk',
  systemctl: 'systemd',
  'systemd-tmpfiles': 'systemd',
  tar: 'tar',
  zstd: 'zstd',
} as const;

export type Tool = keyof typeof TOOLS;

/** A user's PATH often lacks their folder. */
const IN_SBIN: Tool[] = ['cryptsetup', 'dumpe2fs', 'mke2fs', 'sfdisk'];

export function findTool(tool: Tool): string | undefined {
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
    hint: `install it with \`sudo apt-get install ${TOOLS[tool]}\`.`,
  });
}

export function startTool(tool: Tool, args: string[], options?: ToolOptions): RunningTool {
  return startProgram(tool, [toolPath(tool), ...args], options);
}

export async function runTool(tool: Tool, args: string[], options?: ToolOptions): Promise<string> {
  return (await bytesOf(startTool(tool, args, options))).toString();
}
