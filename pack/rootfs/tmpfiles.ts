/** Does to a tree what systemd-tmpfiles would do at a first boot. A container has no systemd to do it. */
import { gidOf, type Ids } from '../../base/ids';
import { dropWeakerImports } from '../../machine/services/tmpfiles';
import { type Problem, readConfFiles } from '../../systemd/config-files';
import { Snapshot } from '../../systemd/snapshot';
import { SPECIFIER_SOURCES, systemSpecifiers } from '../../systemd/specifiers';
import { applyTmpfiles } from '../../systemd/tmpfiles/apply';
import { formatTmpfilesLine, type NewLine, parseTmpfiles, TMPFILES_FOLDERS } from '../../systemd/tmpfiles/lines';
import type { FileTree } from './file-tree';
import { TreeForSystemd } from './tree-for-systemd';

const MOUNTED_BY_RUNTIME = /^\/(dev|proc|sys)(\/|$)/;

export interface TmpfilesJob {
  ids: Ids;
  /** Those of the [system] table, who get homes. */
  users: string[];
  arch: string;
}

/** Each user gets a home even if there is no /etc/skel to copy, and the group `shadow` may read the shadow. */
function ownLines({ ids, users }: TmpfilesJob): string {
  const people = users.filter((name) => name !== 'root');
  const lines = people.flatMap((user): NewLine[] => [
    { type: 'd', path: `/home/${user}`, mode: 0o700 },
    { type: 'Z', path: `/home/${user}`, user, group: ids.users[user]?.gid.toString() },
  ]);
  if (gidOf(ids, 'shadow') !== undefined)
    lines.push({ type: 'z', path: '/etc/shadow', mode: 0o640, user: 'root', group: 'shadow' });
  return lines.map(formatTmpfilesLine).join('\n');
}

/** Returns the lines that could not be followed. */
export async function createTmpfiles(tree: FileTree, job: TmpfilesJob): Promise<Problem[]> {
  const target = new TreeForSystemd(tree);
  const config = await Snapshot.of(target, [...TMPFILES_FOLDERS, ...SPECIFIER_SOURCES]);
  // The runtime gives each container a host name of its own.
  const specifiers = { ...systemSpecifiers(config, job.arch), H: undefined, l: undefined, q: undefined };
  // In two runs, since only the first line of a run counts for a path.
  const runs = [readConfFiles(config, TMPFILES_FOLDERS), [{ path: 'the homes', text: ownLines(job) }]];
  return runs.flatMap((files) => {
    const { lines, problems } = parseTmpfiles(files, specifiers);
    const wanted = dropWeakerImports(lines).filter(({ path }) => !MOUNTED_BY_RUNTIME.test(path));
    return [...problems, ...applyTmpfiles(target, wanted, job.ids)];
  });
}
