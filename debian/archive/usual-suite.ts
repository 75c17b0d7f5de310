/** The suite that a host without apt reads where nobody names one. A newer ropkg must not move a root to another. */
import { join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { listIfPresent, makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import { archiveNameSchema } from '../../store/generations';
import type { LockedDeb } from '../../store/manifest';
import type { Root } from '../../store/root';

/** What a new root gets. */
export const DEFAULT_SUITE = 'trixie';

/** The oldest first. An archive has no list of them that could be read instead. Debian marks each update of a release. */
const RELEASES = [
  { number: 11, name: 'bullseye', isSupported: false },
  { number: 12, name: 'bookworm', isSupported: true },
  { number: 13, name: 'trixie', isSupported: true },
];

/** Undefined for a suite that is no release, such as sid. */
export function numberOfRelease(suite: string): number | undefined {
  return RELEASES.find(({ name }) => name === suite)?.number;
}

export const SUPPORTED_RELEASES: string[] = RELEASES.filter(({ isSupported }) => isSupported).map(({ name }) => name);

const recordOf = (root: Root): string => join(root.state, 'debian-suite');

/** Nearly every closure has the C library, and every release has updated it. */
export function suiteOfLibc(versions: string[]): string | undefined {
  return RELEASES.find(({ number }) => versions.some((version) => version.includes(`+deb${number}u`)))?.name;
}

function recordedSuite(root: Root): string | undefined {
  return archiveNameSchema.safeParse(readIfPresent(recordOf(root))?.trim()).data;
}

/** Earlier releases kept no record, so the store has to tell. */
function storedSuite(root: Root): string {
  return suiteOfLibc(listIfPresent(root.images).filter((name) => name.startsWith('libc6-'))) ?? DEFAULT_SUITE;
}

/** `locked` are the files that an import has to keep. They tell which suite a lock was made from. */
export function usualSuite(root: Root, locked: LockedDeb[] = []): string {
  const versions = locked.flatMap(({ name, version }) => (name === 'libc6' ? version : []));
  return suiteOfLibc(versions) ?? recordedSuite(root) ?? storedSuite(root);
}

/** Call it before an import, which may bring another suite's C library into the store. */
export function recordSuite(root: Root): void {
  if (recordedSuite(root)) return;
  ignoring(CANNOT_WRITE, () => {
    makeFolder(root.state);
    writeAtomically(recordOf(root), `${storedSuite(root)}\n`);
  });
}
