/** What it costs to check a lock. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readLock } from '../system/lock/lockfile';
import { NODE, race, record, recordTimes } from './measure';
import { type Argv, prepared, ropkg, run } from './shell';

/** Together they need over 300 packages. */
const PACKAGES = ['ffmpeg', 'git', 'python3', 'curl', 'make', 'jq', 'graphviz', 'openssh-client', 'rsync', 'sqlite3'];

export async function locking(): Promise<void> {
  const folder = prepared('lock', (path) => {
    writeFileSync(join(path, 'ropkg.toml'), `debian = ${JSON.stringify(PACKAGES)}\n`);
    run(ropkg(join(path, 'root'), 'lock', join(path, 'ropkg.toml')));
  });
  // As in CI, the root is empty and no daemon runs.
  const check = ropkg(join(folder, 'empty'), 'lock', '--check', join(folder, 'ropkg.toml'));
  const times = await race(21, { 'lock --check': { prepare: (): Argv => check }, 'node -e 0': NODE });
  record('packages in the lock', readLock(join(folder, 'ropkg.lock'))?.packages.length ?? 0, '', { atLeast: 300 });
  recordTimes('no daemon', times);
  record('lock --check / node -e 0', times['lock --check'] / times['node -e 0'], 'x', { atMost: 3 });
}
