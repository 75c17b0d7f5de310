/** Lays out a system's root file system in a folder. */

import { constants, copyFileSync, linkSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { errnoOf } from '../base/errors';
import type { Report } from '../base/events';
import { makeFolder } from '../base/files';
import { withStoredLogins } from '../mirror/client/credentials';
import { derivedImage, derivedRecordFile } from '../store/derived';
import { draftGeneration, type Generation, makeCurrent, type Selection, writeGeneration } from '../store/generations';
import { Root } from '../store/root';
import type { Config } from '../system/config/config';
import { lockPathOf, writeLock } from '../system/config/lockfile';
import { saveSettings } from '../system/config/settings';
import { configure } from './live/configure';
import { makeSkeleton } from './skeleton';

function linkOrCopy(from: string, to: string): void {
  try {
    linkSync(from, to);
  } catch (error) {
    if (!['EXDEV', 'EPERM', 'EMLINK'].includes(errnoOf(error) ?? '')) throw error;
    copyFileSync(from, to, constants.COPYFILE_FICLONE);
  }
}

/** The new system gets its packages by name from its repositories, wherever this machine had them from. */
function writeOwnConfig(store: Root, root: Root, config: Config, selection: Selection): void {
  const reachable = config.repositories.filter(({ urls }) => urls.some((url) => !url.startsWith('file:')));
  const repositories = Object.fromEntries(
    reachable.map(({ name, urls, key, priority }) => [
      name,
      { urls: withStoredLogins(store, { name, urls }), priority, ...(key ? { key } : { 'allow-unsigned': true }) },
    ]),
  );
  const content = {
    format: 1,
    packages: selection.requests.map((request) => request.query),
    alternatives: config.alternatives,
    repositories,
    system: config.settings ?? {},
  };
  writeFileSync(root.systemFile, `${stringify(content)}\n`, { mode: 0o600 });
  writeLock(lockPathOf(root.systemFile), selection);
}

export interface Layout {
  config: Config;
  selection: Selection;
  derived: string[];
  report: Report;
}

/** The store, a first generation, users and /etc. `top` is an empty folder. */
export async function layOutRoot(
  store: Root,
  top: string,
  { config, selection, derived, report }: Layout,
): Promise<{ root: Root; generation: Generation }> {
  const root = new Root(top);
  makeSkeleton(top);
  for (const folder of [root.images, root.derived, root.config]) makeFolder(folder);
  for (const { fullName } of selection.packages)
    for (const file of ['image', 'manifest'] as const) linkOrCopy(store[file](fullName), root[file](fullName));
  for (const key of derived)
    for (const file of [derivedImage, derivedRecordFile]) linkOrCopy(file(store, key), file(root, key));

  const names = new Map(selection.packages.map(({ fullName, name }) => [fullName, name]));
  const requests = selection.requests.map(({ fullName }) => ({
    query: names.get(fullName) as string,
    fullName,
    source: { kind: 'store' as const },
  }));
  const generation = draftGeneration(root, { ...selection, requests }, 'pack');
  if (config.settings) saveSettings(root, config.settings);
  writeGeneration(root, generation);
  makeCurrent(root, generation.number);
  writeOwnConfig(store, root, config, generation);
  await configure(root, generation, { derived, durable: false, report });
  // The links of alternatives change with the generation, as /usr does.
  symlinkSync('../ro/.system/etc/alternatives', join(top, 'etc/alternatives'));
  // Empty, so that systemd makes one at the first boot.
  writeFileSync(join(top, 'etc/machine-id'), '');
  return { root, generation };
}
