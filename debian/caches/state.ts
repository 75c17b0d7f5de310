/** The state of a suite: a digest of its Packages indexes, which its Release files are enough to tell. */
import { readFileSync, statSync } from 'node:fs';
import { mapParallel } from '../../base/async/parallel';
import type { Report } from '../../base/events';
import { sha256 } from '../../base/hash';
import { sortedUnique } from '../../base/text/text';
import type { Suite } from '../../store/generations';
import type { Root } from '../../store/root';
import { withWorkspace } from '../../store/workspace';
import { suiteClient } from '../archive/choose';
import type { ArchiveClient } from '../archive/client';
import { componentsOf, suitesRead } from '../archive/debian';
import { Release } from '../archive/release';
import { conversionDigest } from '../conversion-version';
import { debianCache } from '../settings';

const PACKAGES_INDEX = /^(.+)\/binary-([^/]+)\/Packages(\.\w+)?$/;

/** The conversion counts too: when a server gets another version of ropkg, its marks must stop counting. */
export function stateOf(releases: Release[], suite: Suite, arch: string): string {
  const isRead = (path: string): boolean => {
    const [, component = '', itsArch] = PACKAGES_INDEX.exec(path) ?? [];
    return componentsOf(suite).includes(component) && (itsArch === arch || itsArch === 'all');
  };
  const lines = releases.flatMap((release) =>
    [...release.files]
      .filter(([path]) => isRead(path))
      .map(([path, sums]) => JSON.stringify([path, sums.sha256 ?? sums.sha512, release.preference()])),
  );
  return sha256([conversionDigest(arch, true), ...lines.sort()].join('\n'));
}

/** The Release files of the indexes that these clients have fetched. */
async function releaseFiles(clients: ArchiveClient[]): Promise<string[]> {
  const files = (await Promise.all(clients.map((client) => client.indexFiles()))).flat();
  return sortedUnique(files.flatMap(({ release }) => release ?? []));
}

export async function storedReleases(clients: ArchiveClient[]): Promise<Release[]> {
  return (await releaseFiles(clients)).map((path) => new Release(readFileSync(path, 'utf8')));
}

/** When all sources last answered; 0 if none ever has. An update that fails leaves the Release files as they are. */
export async function readAt(clients: ArchiveClient[]): Promise<number> {
  const times = (await releaseFiles(clients)).map((path) => Math.floor(statSync(path).mtimeMs));
  return times.length > 0 ? Math.min(...times) : 0;
}

export function clientsOf(root: Root, suite: Suite, arch: string): ReturnType<typeof suiteClient>[] {
  return suitesRead(suite).map((each) => suiteClient(debianCache(root), arch, each));
}

/** The state that this root has read for itself, if it did so after `time`. */
export async function stateReadAfter(
  root: Root,
  suite: Suite,
  arch: string,
  time: number,
): Promise<string | undefined> {
  const clients = clientsOf(root, suite, arch);
  if ((await readAt(clients)) <= time) return undefined;
  return stateOf(await storedReleases(clients), suite, arch);
}

/** The state that Debian's archive has now. */
export function fetchState(root: Root, suite: Suite, arch: string, report: Report): Promise<string> {
  const clients = clientsOf(root, suite, arch);
  return withWorkspace(root, async (workspace) => {
    const releases = await mapParallel(clients, clients.length, (client) => client.fetchReleases(workspace, report));
    return stateOf(releases.flat(), suite, arch);
  });
}
