/** Lays out a system's root file system in a folder. */

import { constants, copyFileSync, linkSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder } from '../../base/fs/files';
import { toBytes } from '../../base/text/text';
import { checkSettings } from '../../machine/live/check';
import { configure, filesOf } from '../../machine/live/configure';
import { derivedImage, derivedRecordFile } from '../../store/derived';
import {
  draftGeneration,
  type Generation,
  makeCurrent,
  type Selection,
  writeGeneration,
} from '../../store/generations';
import { type Listing, OwnFileStore } from '../../store/own-files';
import { Root } from '../../store/root';
import type { Config } from '../../system/config/config';
import { locateIn, saveSettings } from '../../system/config/settings';
import type { LockedAccounts } from '../../system/lock/lock';
import { writeRootLock } from '../../system/lock/root-lock';
import type { FileRights } from '../../systemd/tmpfiles/apply';
import { formatOwnConfig, ownRequests } from './own-config';
import { makeSkeleton } from './skeleton';

function linkOrCopy(from: string, to: string): void {
  try {
    linkSync(from, to);
  } catch (error) {
    if (!['EXDEV', 'EPERM', 'EMLINK'].includes(errnoOf(error) ?? '')) throw error;
    copyFileSync(from, to, constants.COPYFILE_FICLONE);
  }
}

export interface Layout {
  config: Config;
  selection: Selection;
  /** The numbers that its users and groups are to have again. */
  accounts: LockedAccounts | undefined;
  derived: string[];
  /** For a disk: the listing of its [[files]], which the caller puts in their places. */
  listing?: Listing | undefined;
  /** Record a digest of every package's file. */
  withDigests?: boolean | undefined;
  report: Report;
}

export interface LaidOut {
  root: Root;
  generation: Generation;
  /** What is left to the caller, who may not be root: by absolute paths as byte strings. */
  rights: Map<string, FileRights>;
}

/** The store, a first generation, users and /etc. `top` is an empty folder. */
export async function layOutRoot(
  store: Root,
  top: string,
  { config, selection, accounts, derived, listing, withDigests, report }: Layout,
): Promise<LaidOut> {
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
  writeFileSync(root.systemFile, formatOwnConfig(store, config, generation), { mode: 0o600 });
  writeRootLock(root, generation);
  if (listing) {
    const files = new OwnFileStore(root);
    files.save(listing.documents);
    files.setPacked(listing.digest, false);
  }
  const { rights } = await configure(root, generation, { derived, durable: false, report, accounts, withDigests });
  // The links of alternatives change with the generation, as /usr does.
  symlinkSync('../ro/.system/etc/alternatives', join(top, 'etc/alternatives'));
  // Empty, so that systemd makes one at the first boot.
  writeFileSync(join(top, 'etc/machine-id'), '');
  return { root, generation, rights: new Map([...rights].map(([name, each]) => [toBytes(`/etc/${name}`), each])) };
}
