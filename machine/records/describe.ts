/** The bill of materials of a lock, or of the current generation. */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { RopkgError } from '../../base/errors';
import { sortedUnique } from '../../base/text/text';
import { SystemFiles } from '../../fuse/system-files';
import { currentGeneration, NO_GENERATION, type Selection } from '../../store/generations';
import { viewOf } from '../../store/guests';
import { type Pins, withPins } from '../../store/locking';
import { HOST_ARCH } from '../../store/names';
import { readManifest } from '../../store/packages';
import { readConfigIfPresent } from '../../system/config/config';
import type { Context } from '../../system/context';
import { archOfRequest, lockPathOf, plainRequest } from '../../system/lock/lock';
import { readNamedLock } from '../../system/lock/lockfile';
import { obtain } from '../../system/lock/obtain';
import { select } from '../../system/resolve/selection';
import { findDistribution } from './distribution';
import { formatSbom } from './sbom';

/** A lock does not name source packages, so its packages are fetched. */
async function selectLocked(context: Context, file: string, arch: string | undefined, pins: Pins): Promise<Selection> {
  const path = resolve(file.endsWith('.toml') ? lockPathOf(file) : file);
  if (file.endsWith('.toml') && !existsSync(path))
    throw new RopkgError('not-found', `${file} has no lock`, { hint: `\`ropkg lock ${file}\` writes one.` });
  const lock = readNamedLock(path);
  const arches = sortedUnique(lock.requests.map(archOfRequest));
  const wanted = arch ?? (arches.length === 1 ? arches[0] : HOST_ARCH);
  const requests = lock.requests.filter((request) => archOfRequest(request) === wanted);
  if (requests.length === 0 && arches.length > 0)
    throw new RopkgError('not-found', `${path} has no package for ${wanted}`, {
      hint: `give --arch ${arches.join(' or ')}.`,
    });
  if (arch === undefined && arches.length > 1)
    context.report({ type: 'note', message: `note: this is for ${wanted}; --arch chooses among ${arches.join(', ')}` });
  const config = readConfigIfPresent(path.replace(/(\.lock)?$/, '.toml'));
  const { packages, renamed } = await obtain(context, config, { lock, requests, isLocked: true }, pins);
  const here = requests.map((request) => ({
    ...plainRequest(request),
    fullName: renamed.get(request) ?? request.fullName,
  }));
  return select(context.root, NO_GENERATION, here, packages);
}

/** `file` is a lock, or the file that it belongs to. With none, the root's generation is described. */
export function describePackages(
  context: Context,
  file: string | undefined,
  arch: string | undefined,
): Promise<string> {
  const { root, report } = context;
  return withPins(root, async (pins) => {
    const selection = file === undefined ? currentGeneration(root) : await selectLocked(context, file, arch, pins);
    const manifests = selection.packages.map(({ fullName }) => readManifest(root, fullName));
    const files = new SystemFiles(root, { ...viewOf(selection), derived: [] }, { report });
    const distribution = await findDistribution(files, selection).finally(() => files.close());
    if (!distribution?.version && manifests.some(({ deb }) => deb)) {
      const message =
        'the packages do not tell which release they are of, so a scanner may find no advisories; add base-files';
      report({ type: 'warning', message });
    }
    return formatSbom(selection, manifests, distribution);
  });
}
