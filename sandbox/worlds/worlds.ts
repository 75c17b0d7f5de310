/** Builds the two worlds of the host's view, and leaves the lock's at /usr. Paths are byte strings. */
import { sortedUnique } from '../../base/text/text';
import { KEPT_SHIMS, LOADERS } from '../../fuse/view-path';
import type { Manifest } from '../../store/manifest';
import { kindAt } from '../host-files';
import type { Links } from '../views/identity';
import type { WaysIn } from '../views/layout';
import type { Merger } from '../views/merge';
import { NEW, type Staging } from '../views/staging';
import { findCLibraries, stageStandardLoader } from './c-library';
import { askedForBuilding, Shadows } from './development';
import { commandLaunchers, type HostPrograms, stageDependencies } from './host-commands';
import { lockSettings, stageLaunchers, stepsToHost } from './launchers';
import { stageHostLinkers, stageLockLinkers } from './linkers';
import { ownFolders } from './own-folders';
import { COMMANDS, HOST_USR, LIBRARY_FOLDER, LOCK_USR, WORLDS } from './places';

export interface WorldsInput {
  manifests: Manifest[];
  /** The full names that were asked for, and their commands. */
  asked: string[];
  commands: string[];
  isProject: boolean;
  hostPrograms: HostPrograms;
  /** Folders that show the packages' files first in both worlds. */
  preferred: string[];
  /** A folder of shims, by the path that lasts, and by the one with no symlink in it. */
  shims: { path: string; realPath: string } | undefined;
}

/** The host's programs load a library such as libnss3.so by the name that a linker uses. A dependency's must not replace it. */
function hostDevelopment(staging: Staging, served: string, building: Manifest[], asked: string[]): Links {
  const shadows = new Shadows(staging, served, false);
  for (const { fullName, sonames } of building) {
    const spared = asked.includes(fullName) ? [] : sonames.filter((name) => kindAt(`${LIBRARY_FOLDER}/${name}`));
    shadows.add(`${served}/ro/${fullName}/out`, new Set(spared));
  }
  return shadows.links;
}

function lockDevelopment(staging: Staging, served: string): Links {
  const shadows = new Shadows(staging, served, true);
  shadows.add(`${served}/system/usr`);
  return shadows.links;
}

export function stageWorlds(staging: Staging, merger: Merger, served: string, input: WorldsInput): WaysIn {
  const { manifests, asked, commands, shims } = input;
  const cLibraries = findCLibraries(served, manifests);
  const building = askedForBuilding(served, manifests, asked);
  staging.tmpfs(WORLDS);
  const launchers = commandLaunchers(staging, served, input.hostPrograms);
  // On a system that ropkg has booted, the host's programs may name the very same loader.
  const loaders = sortedUnique(cLibraries.lockLoaders.filter((path) => !kindAt(path)));
  // Among a root's packages, one's dependency must not hide what the user has put into PATH for another.
  const pathEntry = input.isProject ? (shims?.path ?? COMMANDS) : undefined;
  const switches = { commands, shims: shims?.realPath, loaders, pathEntry };
  const kept = shims && `${shims.path}/${KEPT_SHIMS}`;
  const loaderFolder = kept && kindAt(`${kept}/${LOADERS.lock}`) && kept;
  stageLaunchers(staging, switches);
  if (pathEntry) stageDependencies(staging, served, launchers);

  const hostLinks = {
    ...launchers.inHost,
    ...hostDevelopment(staging, served, building, asked),
    ...stageHostLinkers(staging, served, building, loaderFolder),
  };
  merger.merge('/usr', 'system/usr', { links: hostLinks, keepsSubfolders: true });
  for (const path of ownFolders(served, commands, input.preferred)) {
    const links = Object.entries(hostLinks).filter(([each]) => each.startsWith(`${path}/`));
    merger.merge(path, `system${path}`, { links: Object.fromEntries(links), packagesFirst: true });
  }
  staging.move('/usr', HOST_USR);

  const lockLinks = {
    ...launchers.inLock,
    ...lockDevelopment(staging, served),
    ...stageStandardLoader(staging, served, cLibraries),
    ...stageLockLinkers(staging, served, cLibraries, loaderFolder),
  };
  merger.merge('/usr', 'system/usr', { links: lockLinks, keepsSubfolders: true, packagesFirst: true });
  staging.bindFolder(`${NEW}/usr`, LOCK_USR);
  staging.steps.push(['read-only', NEW + WORLDS]);
  if (shims) staging.cover(staging.view + COMMANDS, shims.realPath);
  return { lock: lockSettings(switches), host: stepsToHost(switches) };
}
