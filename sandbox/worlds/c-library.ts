/** Which C library runs the programs that name the standard loader in the lock's world. Paths are byte strings. */
import { posix } from 'node:path';
import { OWN_SYSTEM } from '../../fuse/host-commands';
import type { Manifest } from '../../store/manifest';
import { compareVersions } from '../../store/versions';
import { contentOf, isSameFile, kindAt, realPathOf } from '../host-files';
import type { Links } from '../views/identity';
import { HOST, NEW, OLD, type Staging } from '../views/staging';
import { LIBRARY_FOLDER, STANDARD_LOADER, WORLDS } from './places';

const CACHE = '/etc/ld.so.cache';
/** It is written over `CACHE` in a copy of the loader, and so must have the same length. */
const OWN_CACHE = `${WORLDS}/libs`;
/** It is written over the start of paths in that cache, and so must be short. */
const HOST_LIBRARIES = `${WORLDS}/l`;
const LINKER_SCRIPT = `${LIBRARY_FOLDER}/libc.so`;

export interface CLibraries {
  /** The loader of each C library among the packages, as their programs name it. */
  lockLoaders: string[];
  /** Where the joined packages have theirs, if they have one. */
  systemLoader: string | undefined;
  /** The file that the standard loader is on the host. */
  hostLoader: string | undefined;
  /** Above 0 if the packages' C library is newer than the host's, and below 0 if it is older. */
  order: number;
}

/** A host with no GNU C library counts as having the oldest. */
function hostVersion(hostLoader: string | undefined): string {
  const library = hostLoader && contentOf(`${posix.dirname(hostLoader)}/libc.so.6`);
  return /release version (\d+\.\d+)/.exec(library ?? '')?.[1] ?? '0';
}

export function findCLibraries(served: string, manifests: Manifest[]): CLibraries {
  const name = STANDARD_LOADER && posix.basename(STANDARD_LOADER);
  const path = `${LIBRARY_FOLDER}/${name}`;
  const loaderOf = ({ fullName }: Manifest): string => `/ro/${fullName}/out${path.slice('/usr'.length)}`;
  const owners = manifests.filter((each) => name && each.sonames.includes(name) && kindAt(served + loaderOf(each)));
  const winner = owners.find((each) => isSameFile(served + loaderOf(each), `${served}/system${path}`));
  const hostLoader = STANDARD_LOADER && realPathOf(STANDARD_LOADER);
  const version = /\d+\.\d+/.exec(winner?.version ?? '')?.[0];
  return {
    lockLoaders: owners.map(loaderOf),
    systemLoader: winner && path,
    hostLoader,
    order: version ? compareVersions(version, hostVersion(hostLoader)) : -1,
  };
}

/** The copy's cache leads past the packages' libraries to the host's own. */
function stageHostLoader(staging: Staging, served: string, hostLoader: string): string {
  const copy = `${WORLDS}/host-loader`;
  const cache = contentOf(CACHE);
  staging.restOn(hostLoader);
  staging.restOn(CACHE);
  staging.steps.push(['copy', OLD + hostLoader, NEW + copy]);
  if (cache === undefined) return copy;
  for (const { index } of contentOf(hostLoader)?.matchAll(/\/etc\/ld\.so\.cache\0/g) ?? [])
    staging.steps.push(['overwrite', NEW + copy, String(index), OWN_CACHE]);
  staging.link(HOST + posix.dirname(hostLoader), HOST_LIBRARIES);
  staging.steps.push(['copy', OLD + realPathOf(CACHE), NEW + OWN_CACHE]);
  const paths = new RegExp(`(?<=\\0)((?:/usr)?${LIBRARY_FOLDER.slice('/usr'.length)})/([^/\\0]+)\\0`, 'g');
  for (const { 1: folder = '', 2: name, index } of cache.matchAll(paths))
    if (kindAt(`${served}/system${LIBRARY_FOLDER}/${name}`))
      staging.steps.push(['overwrite', NEW + OWN_CACHE, String(index), HOST_LIBRARIES.padEnd(folder.length, '/')]);
  return copy;
}

/** libc.so tells the linker to read the standard loader too, which has to be of the same release as the library. */
function stageLinkerScript(staging: Staging, served: string, standard: string, systemLoader: string): Links {
  const packaged = contentOf(`${served}/system${LINKER_SCRIPT}`);
  const text = (packaged ?? contentOf(LINKER_SCRIPT))?.replaceAll(` ${standard} `, ` ${systemLoader} `);
  if (!text || text.includes('\0')) return {};
  const copy = `${WORLDS}/libc.so`;
  staging.steps.push(['file', NEW + copy, text]);
  if (packaged) staging.cover(NEW + copy, OWN_SYSTEM + LINKER_SCRIPT);
  return { [LINKER_SCRIPT]: copy };
}

/**
 * Such a program may be the host's or have been built here, and a newer library runs what was made for an older one. So
 * the packages' serves, unless it is older or the host keeps its libraries where the packages' do not replace them.
 */
export function stageStandardLoader(staging: Staging, served: string, found: CLibraries): Links {
  const { systemLoader, hostLoader, order } = found;
  if (!STANDARD_LOADER || !systemLoader || !hostLoader) return {};
  if (order >= 0 && posix.dirname(hostLoader) === LIBRARY_FOLDER) return {};
  const place = `${realPathOf(posix.dirname(STANDARD_LOADER))}/${posix.basename(STANDARD_LOADER)}`;
  if (!place.startsWith('/usr/')) return {};
  return {
    [place]: stageHostLoader(staging, served, hostLoader),
    ...stageLinkerScript(staging, served, STANDARD_LOADER, systemLoader),
  };
}
