/** Provides the addons of better-sqlite3. As a command, it puts the one for this Node into build/Release. */
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { removeFile, removeTree } from '../base/fs/files';
import { ownFile } from '../base/home';
import { NODE_API_ADDON, ownSqliteAddon } from '../base/sqlite-addons';

export interface SqliteTarget {
  /** As in `process.arch`. */
  arch: string;
  /** As in `process.versions.modules`. */
  abi: string;
  /** Gives the variables that choose another compiler, or another Node's headers. Called only if there is work to do. */
  variables?: () => NodeJS.ProcessEnv;
}

/** The path of version 13's addon, as its makers compiled it. */
export function prebuiltSqlite(arch: string): string {
  return ownFile(`node_modules/better-sqlite3/prebuilds/linux-${arch}.node`);
}

/** The path of version 12's addon. Compiling takes over a minute, so the result is kept where `npm ci` leaves it alone. */
export function compiledSqlite({ arch, abi, variables }: SqliteTarget): string {
  const source = ownFile('node_modules/better-sqlite3-12');
  const { version } = JSON.parse(readFileSync(join(source, 'package.json'), 'utf8'));
  const work = ownFile('build/sqlite', `${version}-abi${abi}-${arch}`);
  const kept = `${work}.node`;
  if (existsSync(kept)) return kept;
  removeTree(work);
  cpSync(source, work, { recursive: true });
  const label = `Compiling SQLite for ${arch} and Node's ABI ${abi}, once`;
  const command = `node-gyp --loglevel=warn --directory="$SQLITE_SOURCE" rebuild --jobs=max --arch=${arch}`;
  execFileSync('sh', [ownFile('scripts/step.sh'), label, 'npm', 'exec', '--no', '--call', command], {
    cwd: ownFile(),
    env: { ...process.env, ...variables?.(), SQLITE_SOURCE: work },
    stdio: ['ignore', 2, 2],
  });
  renameSync(join(work, 'build/Release/better_sqlite3.node'), kept);
  removeTree(work);
  return kept;
}

function installForThisNode(): void {
  const { arch, versions } = process;
  const name = ownSqliteAddon();
  const source = name === NODE_API_ADDON ? prebuiltSqlite(arch) : compiledSqlite({ arch, abi: versions.modules });
  const target = ownFile('build/Release', `${name}.node`);
  // Writing into a file that a running ropkg has loaded would crash that process.
  removeFile(target);
  cpSync(source, target);
}

if (require.main === module) installForThisNode();
