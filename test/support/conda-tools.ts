/** Programs that Debian lacks. They are installed from conda-forge into .cache at their first use. */
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import { LockFile } from '../../base/fs/locks';
import { ownFile } from '../../base/home';
import { findTool } from '../../base/process/tools';
import { tool } from './cli';

/** Returns the folder that has their commands. `name` is that of the folder in .cache. */
export function installFromConda(name: string, ...packages: string[]) {
  const cache = makeFolder(ownFile('.cache', name));
  const prefix = join(cache, 'prefix');
  const lock = new LockFile(join(cache, 'lock'), 0o644);
  try {
    lock.lock('install', 'exclusive');
    if (existsSync(join(cache, 'installed'))) return join(prefix, 'bin');
    if (!findTool('micromamba')) throw new Error('this test needs micromamba in PATH; see docs/conda.md');
    tool([
      'micromamba',
      'create',
      '--yes',
      '--prefix',
      prefix,
      '--override-channels',
      '-c',
      'conda-forge',
      ...packages,
    ]);
    writeFileSync(join(cache, 'installed'), '');
    return join(prefix, 'bin');
  } finally {
    lock.close();
  }
}
