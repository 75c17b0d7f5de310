/** Lays out a system's root file system in a folder. */

import { constants, copyFileSync, linkSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { errnoOf } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder } from '../../base/fs/files';
import { formatList } from '../../base/toml/lists';
import { toToml, toTomlLines } from '../../base/toml/write';
import { checkSettings } from '../../machine/live/check';
import { configure, filesOf } from '../../machine/live/configure';
import { withStoredLogins } from '../../mirror/client/credentials';
import { derivedImage, derivedRecordFile } from '../../store/derived';
import {
  draftGeneration,
  type Generation,
  makeCurrent,
  type Request,
  type Selection,
  writeGeneration,
} from '../../store/generations';
import { Root } from '../../store/root';
import type { Config } from '../../system/config/config';
import { locateIn, saveSettings, withoutDefaults } from '../../system/config/settings';
import type { LockedAccounts } from '../../system/lock/lock';
import { writeRootLock } from '../../system/lock/root-lock';
import { makeSkeleton } from './skeleton';

function linkOrCopy(from: string, to: string): void {
  try {
    linkSync(from, to);
  } catch (error) {
    if (!['EXDEV', 'EPERM', 'EMLINK'].includes(errnoOf(error) ?? '')) throw error;
    copyFileSync(from, to, constants.COPYFILE_FICLONE);
  }
}

/** The new system can reach Debian's archive, but none of this machine's files. It gets all else by name from its repositories. */
function ownRequests({ requests, packages }: Selection): Request[] {
  const names = new Map(packages.map(({ fullName, name }) => [fullName, name]));
  return requests.map((request) => {
    const { source, fullName } = request;
    if (source.kind === 'debian' && !source.path && !source.sources) return request;
    const query = source.kind === 'repository' ? request.query : (names.get(fullName) as string);
    return { query, fullName, source: { kind: 'store' } };
  });
}

function writeOwnConfig(store: Root, root: Root, config: Config, selection: Selection): void {
  const reachable = config.repositories.filter(({ urls }) => urls.some((url) => !url.startsWith('file:')));
  const repositories = Object.fromEntries(
    reachable.map(({ name, urls, key, priority }) => [
      name,
      { urls: withStoredLogins(store, { name, urls }), priority, ...(key ? { key } : { 'allow-unsigned': true }) },
    ]),
  );
  const debian = selection.requests.flatMap(({ query, source }) =>
    source.kind === 'debian' ? (source.recommends ? { name: query, recommends: true } : query) : [],
  );
  const others = selection.requests.flatMap(({ query, source }) => (source.kind === 'debian' ? [] : query));
  const { suite, alternatives, settings } = config;
  const tables = {
    alternatives: Object.keys(alternatives).length > 0 ? alternatives : undefined,
    repositories: reachable.length > 0 ? repositories : undefined,
    system: settings && withoutDefaults(settings),
  };
  const lines = [
    'format = 1',
    formatList('packages', others.map(toToml)),
    ...(suite ? [`\n[debian]\n${toTomlLines({ suite: suite.name, components: suite.components }).trimEnd()}`] : []),
    formatList(suite ? 'packages' : 'debian', debian.map(toToml)),
  ];
  writeFileSync(root.systemFile, `${`${lines.join('\n')}\n\n${stringify(tables)}`.trimEnd()}\n`, { mode: 0o600 });
  writeRootLock(root, selection);
}

export interface Layout {
  config: Config;
  selection: Selection;
  /** The numbers that its users and groups are to have again. */
  accounts: LockedAccounts | undefined;
  derived: string[];
  report: Report;
}

/** The store, a first generation, users and /etc. `top` is an empty folder. */
export async function layOutRoot(
  store: Root,
  top: string,
  { config, selection, accounts, derived, report }: Layout,
): Promise<{ root: Root; generation: Generation }> {
  const root = new Root(top);
  makeSkeleton(top);
  for (const folder of [root.images, root.derived, root.config]) makeFolder(folder);
  for (const { fullName } of selection.packages)
    for (const file of ['image', 'manifest'] as const) linkOrCopy(store[file](fullName), root[file](fullName));
  for (const key of derived)
    for (const file of [derivedImage, derivedRecordFile]) linkOrCopy(file(store, key), file(root, key));

  const requests = ownRequests(selection);
  const generation = draftGeneration(root, { ...selection, requests }, 'pack');
  if (config.settings) {
    const files = filesOf(root, generation, derived, report);
    await checkSettings(root, generation, files, config.settings)
      .catch((error: unknown) => Promise.reject(locateIn(config.file, error)))
      .finally(() => files.close());
    saveSettings(root, config.settings);
  }
  writeGeneration(root, generation);
  makeCurrent(root, generation.number);
  writeOwnConfig(store, root, config, generation);
  await configure(root, generation, { derived, durable: false, report, accounts });
  // The links of alternatives change with the generation, as /usr does.
  symlinkSync('../ro/.system/etc/alternatives', join(top, 'etc/alternatives'));
  // Empty, so that systemd makes one at the first boot.
  writeFileSync(join(top, 'etc/machine-id'), '');
  return { root, generation };
}
