/** Asks caches what they offer. */
import { explain, RopkgError } from '../../base/errors';
import { silent } from '../../base/events';
import { conversionDigest } from '../../debian/conversion-version';
import { Cache, reasonOf } from '../../mirror/client/cache';
import { listCaches } from '../../mirror/client/cache-settings';
import type { RepositorySpec } from '../../mirror/client/repository';
import { HOST_ARCH } from '../../store/names';
import type { Root } from '../../store/root';

/** What the cache offers, in words. Throws if it cannot be read, or is of no use to this ropkg. */
export async function describeCache(root: Root, spec: RepositorySpec): Promise<string> {
  const cache = new Cache(spec, { root, report: silent, dryRun: true });
  try {
    const { debian, count } = await cache.repository.index();
    if (!debian) return `${cache.label} has ${count === 1 ? '1 image' : `${count} images`}, and offers no suite`;
    if (debian.arch === HOST_ARCH && debian.conversion !== conversionDigest(HOST_ARCH))
      throw new RopkgError(
        'conflict',
        'its version of ropkg converts differently, so it serves only locks made with that',
        {
          hint: 'run the same version of ropkg on both machines.',
        },
      );
    const how = debian.onDemand ? 'on demand' : 'as far as it has converted it';
    return `${cache.label} offers ${debian.names[0]} (${debian.components.join(', ')}) for ${debian.arch}, ${how}`;
  } catch (error) {
    const cause = explain(error);
    throw cause?.reworded(`${cache.label}: ${reasonOf(cause)}`) ?? error;
  }
}

/** For `doctor`. */
export async function checkCaches(root: Root): Promise<string> {
  const descriptions = await Promise.all(listCaches(root).map(({ spec }) => describeCache(root, spec)));
  return descriptions.join('; ') || 'none';
}
