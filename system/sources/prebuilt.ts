/** Folders, programs and archives that others have built, by path or by URL. */
import { cannot, RopkgError } from '../../base/errors';
import { fileNameOf } from '../../builder/prebuilt/identity';
import { digestOfPath, fetchUrl, type PrebuiltOrigin } from '../../builder/prebuilt/input';
import { Blobs } from '../../builder/recipe/blobs';
import type { PrebuiltSource } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { HOST_ARCH, parseQuery, showQuery } from '../../store/names';
import { expandUrl } from '../config/prebuilt';
import type { Context } from '../context';
import { mergeObtained, type Obtained, type SourceRequirement } from '../resolve/selection';
import type { Supplier, Terms } from './supplier';
import { type Job, jobFor, type Made, packageTree, remakeWith } from './trees';

/** What a lock has of a package that is to stay as it is. */
interface Expected {
  name: string;
  sha256: string | undefined;
}

function changedError(place: string, found: string, { name, sha256 }: Expected): RopkgError {
  const message = `${place} has changed since it was locked: its SHA-256 is ${found}, and the lock says ${sha256}`;
  return new RopkgError('damaged', message, {
    hint: `if you trust the new file, take it with \`ropkg update ${name}\`.`,
  });
}

/** A download that the cache has under the expected digest is not fetched again. */
async function digestOf({ root, report }: Context, origin: PrebuiltOrigin, expected?: string): Promise<string> {
  if ('path' in origin) return digestOfPath(origin.path);
  const blobs = new Blobs(root);
  return expected && (await blobs.has(expected)) ? expected : fetchUrl(blobs, origin.url, undefined, report);
}

async function make(job: Job, source: PrebuiltSource, expected: Expected | undefined): Promise<Made> {
  const { url, path = '', name, version, commands } = source;
  const place = url ? expandUrl(url, source, job.arch) : path;
  const origin = url ? { url: place } : { path };
  const sha256 = await digestOf(job.context, origin, expected?.sha256).catch((error: unknown) => {
    throw cannot(`package ${place}`, error);
  });
  if (expected && expected.sha256 !== sha256) throw changedError(place, sha256, expected);
  const from = url ? { url: place, sha256 } : origin;
  return packageTree(job, { from, name, version, commands, upstream: [{ file: fileNameOf(place) || '.', sha256 }] });
}

async function resolve(
  context: Context,
  requirements: SourceRequirement[],
  pins: Pins,
  terms: Terms,
): Promise<Obtained> {
  const results: Obtained[] = [];
  for (const requirement of requirements) {
    const { source, earlier } = requirement;
    if (source?.kind !== 'prebuilt') continue;
    const job = jobFor(context, requirement, pins, terms);
    // A URL stands for one file. Only an update that names the package accepts another there.
    const isPinned = source.url && earlier && !earlier.named.includes(earlier.name);
    const expected = isPinned ? { name: earlier.name, sha256: earlier.upstream[0]?.sha256 } : undefined;
    const { own, packages, added } = await make(job, source, expected);
    const query = showQuery({
      name: own.name,
      arch: job.arch === HOST_ARCH ? undefined : job.arch,
      version: undefined,
    });
    results.push({ requests: [{ query, fullName: own.fullName, source }], packages, added });
  }
  return mergeObtained(results);
}

export const supplier: Supplier = {
  resolve,
  remake: remakeWith((job, { query, source }, [file]) => {
    if (source.kind !== 'prebuilt') throw new Error(`${query} is not prebuilt`);
    return make(job, source, { name: parseQuery(query).name, sha256: file?.sha256 });
  }),
};
