/** Shows the code in systemd/ the files that a generation gives a system. */
import { posix } from 'node:path';
import type { Report } from '../../base/events';
import { fromBytes, plain, toBytes } from '../../base/text/text';
import { Directory } from '../../fuse/directory';
import { Leaf } from '../../fuse/nodes';
import type { SystemFiles } from '../../fuse/system-files';
import { whenReady } from '../../fuse/waiting';
import type { Generation } from '../../store/generations';
import { HOST_ARCH } from '../../store/names';
import { etcFilesOf, type Settings } from '../../system/config/settings';
import { type Problem, showProblem } from '../../systemd/config-files';
import { type SlowFiles, Snapshot } from '../../systemd/snapshot';
import { SPECIFIER_SOURCES, type Specifiers, systemSpecifiers } from '../../systemd/specifiers';
import { SYSUSERS_FOLDERS } from '../../systemd/sysusers/lines';
import { TMPFILES } from '../../systemd/tmpfiles/lines';
import { unitFolders } from '../../systemd/units/names';
import { PRESETS } from '../../systemd/units/presets';

export interface SystemdFiles {
  config: Snapshot;
  specifiers: Specifiers;
}

/** Has the accounts that every Debian system starts with. */
export const BASE_PASSWD = '/usr/share/base-passwd';
const PATHS = [BASE_PASSWD, ...unitFolders('system'), PRESETS, ...SYSUSERS_FOLDERS, TMPFILES, ...SPECIFIER_SOURCES];

function withByteStrings(files: SystemFiles): SlowFiles {
  return {
    list: async (folder) => (await files.list(fromBytes(folder))).map(toBytes),
    read: async (path) => (await files.read(fromBytes(path)))?.toString('latin1'),
    async linkTarget(path): Promise<string | undefined> {
      const folder = (await files.resolve(fromBytes(posix.dirname(path))))?.node;
      const node = folder instanceof Directory ? await whenReady(() => folder.lookup(posix.basename(path))) : undefined;
      const target = node instanceof Leaf ? await whenReady(() => node.target) : '';
      return target ? posix.resolve(posix.dirname(path), target) : undefined;
    },
  };
}

/** The packages' files, with those of `[system.etc]` on top. */
export async function readSystemdFiles(
  files: SystemFiles,
  { packages }: Pick<Generation, 'packages'>,
  { hostname, etc }: Settings,
): Promise<SystemdFiles> {
  const config = await Snapshot.of(withByteStrings(files), PATHS);
  for (const [name, { text }] of etcFilesOf({ etc: { hostname, ...etc } }))
    if (text !== undefined) config.set(toBytes(`/etc/${name}`), { text: toBytes(text) });
  return { config, specifiers: systemSpecifiers(config, packages[0]?.arch ?? HOST_ARCH) };
}

export function warnOfProblems(problems: Problem[], report: Report): void {
  for (const problem of problems) report({ type: 'warning', message: plain(showProblem(problem)) });
}
