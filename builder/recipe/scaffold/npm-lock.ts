/** Makes the lock file that a published npm package lacks. */
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { explain } from '../../../base/errors';
import { makeFolder } from '../../../base/fs/files';
import { NPM_TOOLS } from '../builders';
import { type Fetching, launcherFor, runOnHost } from '../host-tools';
import { lacksLock, lockSettings } from '../languages/npm';
import type { SourceFolder } from '../source/folder';
import { findTools } from '../tools';

export const NPM_LOCK = 'package-lock.json';

/** Undefined if the source needs none, or npm cannot make one. */
export async function makeNpmLock(
  fetching: Fetching,
  source: SourceFolder,
  scratch: string,
): Promise<string | undefined> {
  const { devDependencies, ...manifest } = source.json('package.json');
  const { bin, main = 'index.js' } = manifest;
  const entries = bin === undefined ? [main] : typeof bin === 'string' ? [bin] : Object.values(Object(bin));
  const isBuilt =
    entries.every((path) => ['', '.js', '/index.js'].some((ending) => source.has(`${path}${ending}`))) &&
    !source.has('tsconfig.json');
  if (!lacksLock(source, !isBuilt)) return undefined;
  const cwd = makeFolder(join(scratch, 'lock'));
  // Those of its workspaces.
  for (const path of source.files().filter((each) => each.endsWith('/package.json')))
    writeFileSync(join(makeFolder(join(cwd, dirname(path))), 'package.json'), source.read(path));
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ ...manifest, ...(!isBuilt && { devDependencies }) }));
  writeFileSync(join(cwd, '.npmrc'), lockSettings(source));
  try {
    const found = await findTools(fetching.root, NPM_TOOLS, { ...fetching, dryRun: false });
    const launcher = await launcherFor(
      fetching,
      NPM_TOOLS.flatMap((tool) => found.get(tool) ?? []),
    );
    // With no address in it, the file serves for everyone's registry. Without git, no dependency's code can run.
    const settings = [
      '--package-lock-only',
      '--omit-lockfile-registry-resolved',
      '--ignore-scripts',
      '--git=/bin/false',
      '--no-audit',
      '--no-fund',
    ];
    await runOnHost({ launcher, command: ['npm', 'install', ...settings], cwd, scratch });
    return readFileSync(join(cwd, NPM_LOCK), 'utf8');
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    fetching.report({
      type: 'warning',
      message: `cannot make a ${NPM_LOCK}: ${cause.output?.find((line) => /ERR!|error/.test(line)) ?? cause.message}`,
    });
    return undefined;
  }
}
