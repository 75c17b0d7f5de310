/** The state of a suite: a digest of its Packages indexes, which its Release files are enough to tell. */
import { readFileSync } from 'node:fs';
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
export async function storedReleases(clients: ArchiveClient[]): Promise<Release[]> {
  const files = (await Promise.all(clients.map((client) => client.indexFiles()))).flat();
  const paths = sortedUnique(files.flatMap(({ release }) => release ?? []));
  return paths.map((path) => new Release(readFileSync(path, 'utf8')));
}

/** The state that Debian's archive has now. */
export function fetchState(root: Root, suite: Suite, arch: string, report: Report): Promise<string> {
  const clients = suitesRead(suite).map((each) => suiteClient(debianCache(root), arch, each));
  return withWorkspace(root, async (workspace) => {
    const releases = await mapParallel(clients, clients.length, (client) => client.fetchReleases(workspace, report));
    return stateOf(releases.flat(), suite, arch);
  });
}
