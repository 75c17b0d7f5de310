/** Gets back locked .deb files that the sources no longer offer: from earlier downloads, or from a snapshot archive. */
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, temporaryBeside } from '../../base/fs/files';
import { lazy } from '../../base/lazy';
import type { LockedDeb } from '../../store/manifest';
import { type Checksums, hasChecksum } from '../archive/checksums';
import type { Deb } from '../deb/control';
import { readLocalDeb } from '../deb/local-file';
import { downloadsFolder } from '../downloads';

const loadSnapshot = lazy<typeof import('../archive/snapshot')>(() => require('../archive/snapshot'));

const DOWNLOADS = 4;

export interface RecoverOptions {
  cache: string;
  arch: string;
  /** A snapshot archive is slow, so it is asked only once the indexes are known to be fresh. */
  asksSnapshot: boolean;
  report: Report;
}

function checksumsOf({ sha256, sha512 }: LockedDeb): Checksums | undefined {
  if (sha512) return { sha256: sha512.slice(0, 64), sha512 };
  return sha256 ? { sha256 } : undefined;
}

/** A failure is only a warning, since the import may not need this file. If it does, it names the file. */
async function fetchInto(file: string, deb: LockedDeb, { arch, report }: RecoverOptions): Promise<boolean> {
  const { fetchSnapshot, snapshotAddress } = loadSnapshot();
  const address = snapshotAddress();
  if (!address) return false;
  const temporary = temporaryBeside(file);
  try {
    if (!(await fetchSnapshot(address, deb, arch, temporary))) return false;
    renameSync(temporary, file);
    report({ type: 'note', message: `Fetched ${deb.name} ${deb.version} from the snapshot archive` });
    return true;
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    report({
      type: 'warning',
      message: `cannot get ${deb.name} ${deb.version} from the snapshot archive: ${cause.message}`,
    });
    return false;
  }
}

/** Those of `debs` that can be had. One that the lock gives no digest for cannot be checked, and is left out. */
export async function recoverDebs(debs: LockedDeb[], options: RecoverOptions): Promise<Deb[]> {
  const recover = async (deb: LockedDeb): Promise<Deb[]> => {
    const checksums = checksumsOf(deb);
    if (!checksums) return [];
    const file = join(makeFolder(downloadsFolder(options.cache)), `${checksums.sha256}.deb`);
    const isCached = existsSync(file) && (await hasChecksum(file, checksums));
    if (!isCached && !(options.asksSnapshot && (await fetchInto(file, deb, options)))) return [];
    return [{ ...(await readLocalDeb(file)), ...checksums }];
  };
  return (await mapParallel(debs, DOWNLOADS, recover)).flat();
}
