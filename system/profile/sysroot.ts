/** A project's packages as real files, for editors and debuggers that run outside any view. */
import { existsSync, renameSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { cannot, explain } from '../../base/errors';
import { makeFolder, removeTree } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { lazy } from '../../base/lazy';
import { toWords } from '../../fuse/view-path';
import type { Selection } from '../../store/generations';
import { guestsOf } from '../../store/guests';
import { MERGED } from '../../store/layout';
import { oneAtATime } from '../../store/locking';
import { readClosure } from '../../store/packages';
import { readRecord, removeUnpacked, UNPACK_JOB } from '../../store/unpacked';
import type { Context } from '../context';
import { linkTarget, profilePath, SYSROOT, sysrootFolder } from './places';

const loadTree = lazy<typeof import('../../fuse/tree')>(() => require('../../fuse/tree'));
const loadUnpack = lazy<typeof import('../../fuse/unpack/unpack')>(() => require('../../fuse/unpack/unpack'));

/** A symlink whose target stands for all that the folder was made from. */
const STAMP = '.stamp';
/** Images up to this size in all are unpacked in a few seconds. */
const SMALL_PROJECT = 200_000_000;

export type SysrootContent = Pick<Selection, 'requests' | 'alternatives'>;
type Caller = Pick<Context, 'root' | 'report'>;

/** The path to give an editor. */
export function sysrootPath({ root }: Caller, projectFile: string): string {
  return join(profilePath(root, projectFile), SYSROOT);
}

export function hasSysroot(caller: Caller, projectFile: string): boolean {
  return existsSync(sysrootPath(caller, projectFile));
}

export function isSmall({ root }: Caller, { requests }: SysrootContent): boolean {
  const asked = requests.map(({ fullName }) => fullName);
  return readClosure(root, asked).reduce((sum, { size }) => sum + size, 0) <= SMALL_PROJECT;
}

/** Gives it the top of an ordinary system. The packages' own programs cannot start outside a view, so `bin` has the shims. */
function linkTop(folder: string, profile: string): void {
  symlinkSync(`../${basename(profile)}/bin`, join(folder, 'bin'));
  for (const name of ['usr', 'etc', 'opt']) symlinkSync(`system/${name}`, join(folder, name));
  // An editor may shorten lib/gcc/../../include to include without following the link.
  for (const name of ['include', ...MERGED.filter((each) => each.startsWith('lib'))])
    symlinkSync(`usr/${name}`, join(folder, name));
}

/** Makes the folder, or brings it in line with these packages. The project's profile must have been written. */
export async function fillSysroot(
  { root, report }: Caller,
  projectFile: string,
  content: SysrootContent,
): Promise<void> {
  const { requests, alternatives } = content;
  const profile = profilePath(root, projectFile);
  const folder = sysrootFolder(profile);
  const packages = requests.map(({ fullName }) => fullName);
  const words = toWords({ packages, guests: guestsOf(requests), alternatives, derived: [], files: [], folders: [] });
  const stamp = sha256([basename(profile), ...words].join('/'));
  const isCurrent = (): boolean => linkTarget(join(folder, STAMP)) === stamp && readRecord(folder) !== undefined;
  const write = async (): Promise<void> => {
    if (isCurrent()) return;
    const next = `${folder}-next`;
    const old = `${folder}-old`;
    const tree = new (loadTree().Tree)(root, { report, viewWords: words });
    await loadUnpack()
      .unpackSysroot({ root, keeper: root, tree, report }, next)
      .finally(() => tree.pool.close());
    linkTop(next, profile);
    symlinkSync(stamp, join(next, STAMP));
    removeTree(old);
    renameSync(makeFolder(folder), old);
    renameSync(next, folder);
    removeUnpacked(old);
  };
  if (isCurrent()) return;
  await oneAtATime(root, UNPACK_JOB, write).catch((error: unknown) => {
    throw cannot("write the project's files for editors", error);
  });
}

/** Unless `mayCreate`, it does nothing for a project that has no such folder. A failure is a warning, since the project works without it. */
export async function followSysroot(
  caller: Caller,
  projectFile: string,
  content: SysrootContent,
  mayCreate = false,
): Promise<void> {
  if (!mayCreate && !hasSysroot(caller, projectFile)) return;
  await fillSysroot(caller, projectFile, content).catch((error: unknown) => {
    const cause = explain(error);
    if (!cause) throw error;
    caller.report({ type: 'warning', message: cause.message });
  });
}
