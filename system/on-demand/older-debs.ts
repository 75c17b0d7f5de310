import { parseRelease, type Wish } from '../../mirror/format/debian-offer';
import { Draft } from '../../mirror/publish/draft';
import { exportFolder } from '../../mirror/serve/exported';
import type { LockedDeb } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { installedPackages } from './eviction';

/** The files that the served packages of a lock's releases were made from. The archive may no longer name them. */
export async function debsServedFor(root: Root, wish: Wish): Promise<LockedDeb[]> {
  const locked = wish.isStrict ? wish.held : wish.locked;
  if (!locked) return [];
  const draft = await Draft.open(exportFolder(root));
  // Those may be from the operator's own files, which can have the name and version of Debian's.
  const installed = installedPackages(root);
  const debs: LockedDeb[] = [];
  for (const { name, version } of locked.map(parseRelease)) {
    const entries = (await draft.named(name)).filter(
      (entry) => entry.version === version && !installed.has(entry.fullName),
    );
    const digests = new Map(
      entries
        .flatMap(({ fullName }) => findWholeManifest(root, fullName)?.deb ?? [])
        .map((deb) => [deb.sha256 ?? deb.sha512, deb]),
    );
    if (digests.size === 1) debs.push(...digests.values());
  }
  return debs;
}
