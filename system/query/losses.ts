/** What a change takes away that people, or things outside the store, may count on. */
import { existsSync } from 'node:fs';
import { ignoring } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { fromBytes, sortedUnique } from '../../base/text/text';
import type { Generation } from '../../store/generations';
import type { Manifest, PackageSummary } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { profilePath } from '../profile/places';
import { findCommands, readCommands } from '../profile/write';
import { droppedRequests, onlyIn, type Packages } from './difference';

const loadReader = lazy<typeof import('../../squashfs/reader')>(() => require('../../squashfs/reader'));
const loadContent = lazy<typeof import('../../squashfs/content')>(() => require('../../squashfs/content'));

export interface Losses {
  commands: string[];
  services: string[];
  sonames: string[];
}

/** A manifest does not list them, so the image is opened. One that is damaged or gone has none. */
export function servicesOf(root: Root, { fullName }: Manifest): string[] {
  const list = (): string[] =>
    loadReader().withImage(root.image(fullName), (image) => {
      const folder = loadContent().findInode(image, 'out/lib/systemd/system');
      return folder?.kind === 'directory' ? image.list(folder).map(({ name }) => fromBytes(name)) : [];
    });
  return ignoring(['ENOENT', 'EACCES', 'damaged', 'invalid'], list)?.filter((name) => name.endsWith('.service')) ?? [];
}

function manifestsOf(root: Root, packages: PackageSummary[]): Manifest[] {
  return packages.flatMap(({ fullName }) => findWholeManifest(root, fullName) ?? []);
}

/** A package whose successor has not been fetched, as in a dry run, is taken to keep all that it has. */
function leavingPackages(root: Root, before: Packages, after: Packages): Manifest[] {
  const gone = manifestsOf(root, onlyIn(before, after));
  if (gone.length === 0) return [];
  const unseen = onlyIn(after, before).filter(({ fullName }) => !findWholeManifest(root, fullName));
  const names = new Set(unseen.map(({ name }) => name));
  return gone.filter(({ name }) => !names.has(name));
}

/** Finding what is kept is the costly part, so it is done only if something may be lost. */
function notKept(names: string[], findKept: () => string[]): string[] {
  const kept = new Set(names.length > 0 ? findKept() : []);
  return sortedUnique(names).filter((name) => !kept.has(name));
}

function lostServices(root: Root, leaving: Manifest[], before: Packages, after: Packages): string[] {
  // A rebuild has the same files, and opening every image after a change in libc would be slow.
  const debs = new Set(after.packages.flatMap(({ deb }) => deb?.sha256 ?? []));
  const replaced = leaving.filter(({ deb }) => !(deb?.sha256 && debs.has(deb.sha256)));
  const servicesIn = (manifests: Manifest[]): string[] => manifests.flatMap((each) => servicesOf(root, each));
  return notKept(servicesIn(replaced), () => {
    const namesakes = after.packages.filter(({ name }) => replaced.some((each) => each.name === name));
    return servicesIn(manifestsOf(root, [...onlyIn(after, before), ...namesakes]));
  });
}

export function losses(root: Root, before: Packages, after: Packages): Losses {
  const leaving = leavingPackages(root, before, after);
  let staying: Manifest[] | undefined;
  const lost = (key: 'commands' | 'sonames'): string[] =>
    notKept(
      leaving.flatMap((each) => each[key]),
      () => {
        staying ??= manifestsOf(root, after.packages);
        return staying.flatMap((each) => each[key]);
      },
    );
  return { commands: lost('commands'), services: lostServices(root, leaving, before, after), sonames: lost('sonames') };
}

/**
 * The losses that a person would notice. Libraries are left out. So are the commands of dependencies, which have no
 * shims; only on a booted system is every command in PATH.
 */
export function noticeableLosses(root: Root, before: Generation, after: Generation): Losses {
  if (existsSync(root.machineFile)) return { ...losses(root, before, after), sonames: [] };
  const leaving = leavingPackages(root, before, after);
  const names = new Set(leaving.map(({ fullName }) => fullName));
  // The profile's list spares reading the manifest of every package that stays.
  const known = readCommands(profilePath(root));
  const shimsOf = (asked: string[]): string[] => Object.values(findCommands(root, asked, known)).flat();
  // A package that stays only as another's dependency loses its shims too.
  const staying = new Set(after.packages.map(({ fullName }) => fullName));
  const asked = droppedRequests(before, after).filter((fullName) => names.has(fullName) || staying.has(fullName));
  const commands = notKept(shimsOf(asked), () => shimsOf(after.requests.map(({ fullName }) => fullName)));
  return { commands, services: lostServices(root, leaving, before, after), sonames: [] };
}
