/** A profile's `share`: manual pages, completions, fonts, desktop entries and icons, for the host's programs. */
import { copyFileSync, linkSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errnoOf, ignoring } from '../../base/errors';
import { makeFolder, removeTree } from '../../base/fs/files';
import type { Root } from '../../store/root';
import { leadToShims } from './desktop-entry';
import { exportPackage } from './exports';
import type { Commands } from './places';
import { exportsFolder, OWN_EXPORTS } from './places';

function filesBelow(folder: string, prefix = ''): string[] {
  return readdirSync(join(folder, prefix), { withFileTypes: true }).flatMap((entry) =>
    entry.isDirectory() ? filesBelow(folder, `${prefix}${entry.name}/`) : prefix + entry.name,
  );
}

function linkOrCopy(from: string, to: string): void {
  try {
    linkSync(from, to);
  } catch (error) {
    if (!['EXDEV', 'EPERM', 'EMLINK', 'ENOSYS', 'ENOTSUP'].includes(errnoOf(error) ?? '')) throw error;
    copyFileSync(from, to);
  }
}

/** Of two packages with one path, the first keeps it. Returns false if a damaged package had to be left out. */
export function writeShare(
  root: Root,
  { slot, profile, commands }: { slot: string; profile: string; commands: Commands },
): boolean {
  const share = join(slot, 'share');
  removeTree(share);
  const taken = new Set<string>();
  const add = (exported: string, names: string[]): true => {
    for (const path of filesBelow(exported).filter((each) => !taken.has(each))) {
      const from = join(exported, path);
      const to = join(share, path);
      taken.add(path);
      // One package may have a file where another has a folder.
      ignoring(['EEXIST', 'ENOTDIR', 'EISDIR'], () => {
        makeFolder(dirname(to));
        if (!path.startsWith('applications/')) linkOrCopy(from, to);
        else writeFileSync(to, leadToShims(readFileSync(from, 'utf8'), names, profile, exported));
      });
    }
    return true;
  };
  ignoring(['ENOENT'], () => add(join(exportsFolder(root), OWN_EXPORTS), []));
  return Object.entries(commands)
    .map(([fullName, names]) => ignoring(['damaged', 'ENOENT'], () => add(exportPackage(root, fullName, names), names)))
    .every(Boolean);
}
