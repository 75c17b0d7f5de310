/** What a change takes away that people, or things outside the store, may count on. */
import { existsSync } from 'node:fs';
import { ignoring } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { fromBytes, sortedUnique } from '../../base/text/text';
import { commandsAskedWith } from '../../store/commands';
import type { Generation } from '../../store/generations';
import type { Manifest, PackageSummary } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { onlyIn, type Packages } from './difference';

const loadReader = lazy<typeof import('../../squashfs/reader')>(() => require('../../squashfs/reader'));
const loadContent = lazy<typeof import('../../squashfs/content')>(() => require('../../squashfs/content'));

export interface Losses {
  commands: string[];
  services: string[];
  sonames: string[];
}

/** A manifest does not list them, so the image is opened. One that is damaged or gone has none. */
function servicesOf(root: Root, { fullName }: Manifest): string[] {
  const list = (): string[] =>
    loadReader().withImage(root.image(fullName), (image) => {
      const folder = loadContent().findInode(image, 'out/lib/systemd/system');
      return folder?.kind === 'directory' ? image.list(folder).map(({ name }) => fromBytes(name)) : [];
    });
  return ignoring(['ENOENT', 'EACCES', 'damaged', 'invalid'], list)?.filter((name) => name.endsWith('.service')) ?? [];
}

/** A package whose successor has not been fetched, as in a dry run, is taken to keep all that it has. */
export function losses(root: Root, before: Packages, after: Packages): Losses {
  const manifestsOf = (packages: PackageSummary[]): Manifest[] =>
    packages.flatMap(({ fullName }) => findWholeManifest(root, fullName) ?? []);
  const gone = manifestsOf(onlyIn(before, after));
  if (gone.length === 0) return { commands: [], services: [], sonames: [] };
  const arriving = onlyIn(after, before);
  const unseen = new Set(arriving.filter(({ fullName }) => !findWholeManifest(root, fullName)).map(({ name }) => name));
  const leaving = gone.filter(({ name }) => !unseen.has(name));
  // A rebuild has the same files, and opening every image after a change in libc would be slow.
  const isRebuilt = (a: PackageSummary, others: PackageSummary[]): boolean =>
    others.some((b) => a.deb && a.deb.sha256 === b.deb?.sha256);
  const lost = (namesOf: (each: Manifest) => string[], from: Manifest[], staying: () => Manifest[]): string[] => {
    const names = sortedUnique(from.flatMap(namesOf));
    const kept = new Set(names.length > 0 ? staying().flatMap(namesOf) : []);
    return names.filter((name) => !kept.has(name));
  };
  let all: Manifest[] | undefined;
  const staying = (): Manifest[] => {
    all ??= manifestsOf(after.packages);
    return all;
  };
  const replaced = leaving.filter((each) => !isRebuilt(each, after.packages));
  const successors = (): Manifest[] =>
    manifestsOf([...arriving, ...after.packages.filter(({ name }) => replaced.some((each) => each.name === name))]);
  return {
    commands: lost((each) => each.commands, leaving, staying),
    services: lost((each) => servicesOf(root, each), replaced, successors),
    sonames: lost((each) => each.sonames, leaving, staying),
  };
}

/**
 * The losses that a person would notice. Libraries are left out. So are the commands of dependencies, which have no
 * shims; only on a booted system is every command in PATH.
 */
export function noticeableLosses(root: Root, before: Generation, after: Generation): Losses {
  const { commands, services } = losses(root, before, after);
  if (commands.length === 0 || existsSync(root.machineFile)) return { commands, services, sonames: [] };
  const find = (fullName: string): Manifest | undefined => findWholeManifest(root, fullName);
  const stillAsked = new Set(after.requests.map(({ fullName }) => fullName));
  const leaving = before.requests.flatMap(({ fullName }) => (stillAsked.has(fullName) ? [] : (find(fullName) ?? [])));
  const typed = new Set(leaving.flatMap((each) => commandsAskedWith(each, find)));
  return { commands: commands.filter((name) => typed.has(name)), services, sonames: [] };
}
