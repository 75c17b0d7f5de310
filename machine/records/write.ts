/** The records from which monitoring, auditors and scanners learn what a container or a machine has. */
import { dirname, join } from 'node:path';
import { makeFolder, readIfPresent, syncFileSystem, writeAtomically } from '../../base/fs/files';
import type { SystemFiles } from '../../fuse/system-files';
import type { Selection } from '../../store/generations';
import { readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { findDistribution } from './distribution';
import { writeDpkgDatabase } from './dpkg';
import { formatSbom, namespaceOf } from './sbom';

const SBOM = '/var/lib/db/sbom/ropkg.spdx.json';

export interface RecordOptions {
  /** Wait for the disk. */
  durable: boolean;
  /** Add a digest of every file, which means reading them all. */
  withDigests?: boolean | undefined;
}

/** Makes them those of `selection`, whose files are `files`. */
export async function writeRecords(
  root: Root,
  selection: Selection,
  files: SystemFiles,
  { durable, withDigests = false }: RecordOptions,
): Promise<void> {
  const sbom = join(root.path, SBOM);
  if (readIfPresent(sbom)?.includes(namespaceOf(selection))) return;
  const manifests = selection.packages.map(({ fullName }) => readManifest(root, fullName));
  makeFolder(dirname(sbom));
  // It is emptied first and filled last, so it names a set of packages only while all records are that set's.
  writeAtomically(sbom, '', { durable });
  writeDpkgDatabase(root, selection, manifests, withDigests);
  if (durable) syncFileSystem(sbom);
  writeAtomically(sbom, formatSbom(selection, manifests, await findDistribution(files, selection)), { durable });
}
