/** Deletes the profiles of projects that are gone, and what else of profiles nothing uses. */
import { existsSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ignoring } from '../../base/errors';
import { isTemporary, listIfPresent, removeTree, sizeOfTree, UNREACHABLE } from '../../base/fs/files';
import type { Root } from '../../store/root';
import { imageOf, readRecord, recordOf } from '../../store/unpacked';
import { stateFolder } from '../config/data-folders';
import { consentFolder, projectOfConsent } from './allow';
import { identitiesFolder } from './moves';
import {
  EXPORT_SUFFIX,
  exportsFolder,
  installedFolder,
  isGone,
  keptFolder,
  linkTarget,
  PROJECT_MARK,
  profilePath,
  profilesFolder,
  ROOT_MARK,
  sysrootFolder,
  withProfileLock,
} from './places';
import { readCommands, STAMP } from './write';

export interface ProfileGcOptions {
  /** The packages that gc deletes. */
  going: string[];
  /** Also delete the editors' folders, and what was installed in projects that are gone. */
  caches?: boolean | undefined;
  dryRun?: boolean | undefined;
}

interface Profile {
  path: string;
  /** Its link and all that lies beside that under its name. */
  parts: string[];
  slots: string[];
}

const entriesOf = (folder: string): string[] => listIfPresent(folder).map((name) => join(folder, name));

function listProfiles(root: Root): Profile[] {
  const profiles = new Map<string, Profile>();
  for (const name of listIfPresent(profilesFolder(root)).filter((each) => !isTemporary(each))) {
    const path = join(profilesFolder(root), name.replace(/\..*/s, ''));
    const profile = profiles.get(path) ?? { path, parts: [], slots: [] };
    profile.parts.push(join(profilesFolder(root), name));
    if (/\.\d+$/.test(name)) profile.slots.push(join(profilesFolder(root), name));
    profiles.set(path, profile);
  }
  return [...profiles.values()];
}

/** Whether this process is in a view that has its commands mounted in one of these slots. */
function isMounted(root: Root, slots: string[]): boolean {
  const { dev } = statSync(profilesFolder(root));
  return slots.some((slot) => (ignoring(UNREACHABLE, () => statSync(join(slot, 'bin')).dev) ?? dev) !== dev);
}

/** A view may have hidden the marks of the slot in use, and those of the others are as good. */
function isOrphan(root: Root, { path, slots }: Profile): boolean {
  const marks = slots.map((slot) => linkTarget(join(slot, 'bin', PROJECT_MARK)));
  return path !== profilePath(root) && marks.every(isGone) && !isMounted(root, slots);
}

/**
 * A project that is gone may only have been renamed. So the shims that scripts and programs name stay, to say what to
 * do, and so does what its user has installed.
 */
function leftOfOrphan({ path, parts, slots }: Profile, caches: boolean): string[] {
  const inUse = slots.find((slot) => basename(slot) === linkTarget(path));
  // The link of a renamed project leads to its new profile.
  if (!inUse) return existsSync(path) ? parts.filter((part) => part !== path) : parts;
  const bin = join(inUse, 'bin');
  const isNamed = (name: string): boolean => name.startsWith('.') || existsSync(join(keptFolder(path), name));
  const named = listIfPresent(bin).filter((name) => isNamed(name) && name !== ROOT_MARK && name !== PROJECT_MARK);
  const hasInstalled = !caches && listIfPresent(join(installedFolder(path), 'bin')).length > 0;
  if (named.length === 0 && !hasInstalled) return parts;
  const staying = [path, inUse, keptFolder(path), bin, ...(hasInstalled ? [installedFolder(path)] : [])];
  return [
    ...[...parts, ...entriesOf(inUse)].filter((each) => !staying.includes(each)),
    ...entriesOf(bin).filter((shim) => !isNamed(basename(shim))),
  ];
}

function findLeftovers(root: Root, { going, caches = false }: ProfileGcOptions): string[] {
  const doomed = new Set(going);
  const isCollected = (fullName: string): boolean => doomed.has(fullName) || !existsSync(root.manifest(fullName));
  const inProfile = (profile: Profile): string[] => {
    if (isOrphan(root, profile)) return leftOfOrphan(profile, caches);
    // Their hard links would keep the space of exported files.
    const outdated = profile.slots
      .filter((slot) => linkTarget(profile.path) !== basename(slot) && existsSync(join(slot, 'share')))
      .filter((slot) => Object.keys(readCommands(slot)).some(isCollected));
    const shares = outdated.flatMap((slot) => [join(slot, STAMP), join(slot, 'share')]);
    const sysroot = sysrootFolder(profile.path);
    if (caches) return [...shares, sysroot];
    // The lock has changed behind it. The empty folder stays, so that it is filled again at the next use.
    const isStale = readRecord(sysroot)?.map(imageOf).some(isCollected);
    return isStale ? [...shares, recordOf(sysroot), join(sysroot, 'ro')] : shares;
  };
  const isExportInUse = (name: string): boolean =>
    name.endsWith(EXPORT_SUFFIX) && !isCollected(basename(name, EXPORT_SUFFIX));
  const within = (folder: string, isLeftover: (path: string, name: string) => boolean): string[] =>
    entriesOf(folder).filter((path) => isTemporary(basename(path)) || isLeftover(path, basename(path)));
  return [
    ...listProfiles(root).flatMap(inProfile),
    ...within(profilesFolder(root), () => false),
    ...within(exportsFolder(root), (_, name) => !name.startsWith('.') && !isExportInUse(name)),
    ...within(consentFolder(root), (path) => isGone(projectOfConsent(path))),
  ];
}

/** A folder's identity is needed only while it can lead to a profile or to data. */
function forgetFolders(root: Root): void {
  for (const record of entriesOf(identitiesFolder(root))) {
    const projectFile = linkTarget(record);
    const isNeeded =
      projectFile && (linkTarget(profilePath(root, projectFile)) || existsSync(stateFolder(root, projectFile)));
    if (!isNeeded) removeTree(record);
  }
}

/** Returns the bytes that are freed. */
export function collectProfiles(root: Root, options: ProfileGcOptions): number {
  if (!existsSync(root.state)) return 0;
  return withProfileLock(root, () => {
    const leftovers = findLeftovers(root, options);
    // A sysroot's files are links to the images' copies, which are counted where those are deleted.
    const counted = leftovers.filter((path) => !/\.sysroot(\/ro)?$/.test(path));
    const bytes = counted.reduce((sum, path) => sum + sizeOfTree(path), 0);
    if (options.dryRun) return bytes;
    leftovers.forEach(removeTree);
    forgetFolders(root);
    return bytes;
  });
}
