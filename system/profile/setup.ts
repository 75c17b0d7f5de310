/** What a root remembers about its user's shell. */
import { existsSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { makeFolder, readIfPresent, UNREACHABLE, writeAtomically } from '../../base/fs/files';
import { quickHash } from '../../base/hash';
import type { Root } from '../../store/root';
import { EXPORTS_MARK, exportsFolder, hasProfiles, OWN_EXPORTS, profilePath } from './places';
import { readCommands } from './write';

/** From now on, profiles get a `share`. `own` are ropkg's own files for it, by their paths below it. */
export function enableExports(root: Root, own: Record<string, string>): void {
  const mark = join(exportsFolder(root), EXPORTS_MARK);
  const version = `${quickHash(JSON.stringify(own))}\n`;
  if (readIfPresent(mark) === version) return;
  ignoring(CANNOT_WRITE, () => {
    for (const [name, text] of Object.entries(own)) {
      const path = join(exportsFolder(root), OWN_EXPORTS, name);
      makeFolder(dirname(path));
      writeAtomically(path, text);
    }
    writeAtomically(mark, version);
  });
}

/**
 * Whether to tell the user how to get the commands of these packages onto `path`. It is true once for a root, and never
 * after `ropkg env` was used: then this is only a PATH without it, as under sudo.
 */
export function takePathAdvice(root: Root, fullNames: string[], path: string): boolean {
  const profile = profilePath(root);
  const told = join(root.state, 'advised');
  if (fullNames.length === 0 || existsSync(told) || !hasProfiles(root) || root.path.includes(':')) return false;
  if (existsSync(join(exportsFolder(root), EXPORTS_MARK))) return false;
  const commands = readCommands(profile);
  if (!fullNames.some((fullName) => commands[fullName]?.length)) return false;
  const real = (folder: string): string | undefined => ignoring(UNREACHABLE, () => realpathSync.native(folder));
  if (
    path
      .split(':')
      .map(real)
      .includes(real(join(profile, 'bin')))
  )
    return false;
  return ignoring([...CANNOT_WRITE, 'EEXIST'], () => writeFileSync(told, '', { flag: 'wx' }) ?? true) ?? false;
}
