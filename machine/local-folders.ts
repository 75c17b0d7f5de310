/** /usr/local and /opt of a booted system, which initrd/init/local.c has made overlays. */
import { realpathSync } from 'node:fs';
import { silent } from '../base/events';
import { ifPresent, readIfPresent, writeAtomically } from '../base/fs/files';
import { listMounts } from '../base/fs/mounts';
import { nativeFile } from '../base/home';
import { startProgram } from '../base/process/processes';
import { SystemFiles } from '../fuse/system-files';
import { UnionDirectory } from '../fuse/union';
import { currentGeneration, type Generation, tryReadGeneration } from '../store/generations';
import { Root } from '../store/root';
import { readBooted, runFile } from './live/booted';

const FOLDERS = ['/usr/local', '/opt'];

/** For each folder, the packages that have something in it. */
async function ownersIn(root: Root, { requests, alternatives }: Generation): Promise<string[]> {
  const packages = requests.map(({ fullName }) => fullName);
  const files = new SystemFiles(root, { packages, alternatives, derived: [] }, { report: silent });
  try {
    const nodes = await Promise.all(FOLDERS.map(async (folder) => (await files.resolve(folder))?.node));
    return nodes.map((node) => (node instanceof UnionDirectory ? node.imageNames().join() : ''));
  } finally {
    files.close();
  }
}

/**
 * Call this once the daemon shows the new generation. An overlay does not notice new files below it, and calls a changed
 * one stale for as long as any program has it open. So a new overlay takes its place.
 */
export async function refreshLocalFolders(): Promise<void> {
  const root = new Root('/');
  const record = runFile('local-folders.json');
  const overlays = listMounts().flatMap(({ point, type }) => (type === 'overlay' ? point : []));
  const recorded = readIfPresent(record);
  const booted = tryReadGeneration(root, readBooted()?.generation ?? 0);
  const old: string[] | undefined = recorded ? JSON.parse(recorded) : booted && (await ownersIn(root, booted));
  const now = await ownersIn(root, currentGeneration(root));
  for (const [index, folder] of FOLDERS.entries()) {
    if (old?.[index] !== now[index] && overlays.includes(ifPresent(() => realpathSync(folder)) ?? ''))
      await startProgram('init', [nativeFile('init'), '--renew', folder]).finished;
  }
  writeAtomically(record, JSON.stringify(now));
}
