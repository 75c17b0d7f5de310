/** Brings a plan's sources into the cache: from upstream, from Debian's source archive or from git. */

import { mapParallel } from '../../../base/async/parallel';
import { cannot, explain, RopkgError } from '../../../base/errors';
import type { Report } from '../../../base/events';
import { lazy } from '../../../base/lazy';
import type { Fetching } from '../host-tools';
import type { Plan } from '../plan';
import { type RecipeFile, type Source, sourcesOf } from '../recipe';
import { withHostIndex } from '../tools';

const loadSave = lazy<typeof import('../../../mirror/transport/save')>(() => require('../../../mirror/transport/save'));
const loadDebianSources = lazy<typeof import('./debian-sources')>(() => require('./debian-sources'));
const loadGit = lazy<typeof import('./git')>(() => require('./git'));

const MAX_SOURCE = 8 * 2 ** 30;
const AT_ONCE = 4;

export async function download(
  url: string,
  path: string,
  { authorization, report }: { authorization?: string; report?: Report } = {},
): Promise<void> {
  await loadSave().saveFile({ url: new URL(url), limit: MAX_SOURCE, authorization }, path, { report });
}

/** The HTTP client speaks of mirrors. */
export function failureAt(origin: string, cause: RopkgError): RopkgError {
  return cause.reworded(`${origin}: ${cause.message.replace('the mirror', 'the server')}`);
}

async function downloadFromDebian(fetching: Fetching, name: string, digest: string, path: string): Promise<void> {
  const { sourcePackages } = loadDebianSources();
  const client = await withHostIndex(fetching.root, fetching, (index) => index.client);
  for await (const { files } of sourcePackages(client, (each) => each === name)) {
    const found = files.find((file) => file.sha256 === digest);
    if (found) return client.fetch([{ uri: found.uri, path }]);
  }
  throw new RopkgError('not-found', `Debian's source package ${name} has no file with this SHA-256`);
}

async function fetchFile(fetching: Fetching, { url, debian }: Source, digest: string): Promise<void> {
  const failures: RopkgError[] = [];
  const origins: { label: string; fill(path: string): Promise<void> }[] = [];
  if (url) origins.push({ label: url, fill: (path) => download(url, path, { report: fetching.report }) });
  if (debian) origins.push({ label: 'Debian', fill: (path) => downloadFromDebian(fetching, debian, digest, path) });
  for (const { label, fill } of origins) {
    try {
      return void (await fetching.blobs.add(fill, digest));
    } catch (error) {
      const cause = explain(error);
      if (!cause) throw error;
      failures.push(failureAt(label, cause));
    }
  }
  throw new RopkgError(failures[0]?.code ?? 'not-found', failures.map((each) => each.message).join('; '), {
    cause: failures.length > 1 ? new AggregateError(failures, 'every origin failed') : failures[0],
  });
}

/** Returns the plan with the digest of every source. */
export async function fetchSources(fetching: Fetching, { folder, recipe }: RecipeFile, plan: Plan): Promise<Plan> {
  const wanted = sourcesOf(recipe);
  const fetchOne = async (index: number, digest: string | undefined): Promise<string> => {
    const source = wanted[index]?.source;
    if (!source) throw new Error('a plan has more sources than its recipe');
    if (digest === undefined) return loadGit().fetchCommit(fetching, source, folder);
    if (source.path === undefined && !(await fetching.blobs.has(digest))) await fetchFile(fetching, source, digest);
    return digest;
  };
  try {
    const sources = await mapParallel([...plan.sources.entries()], AT_ONCE, async ([index, planned]) => ({
      ...planned,
      sha256: await fetchOne(index, planned.sha256),
    }));
    return { ...plan, sources };
  } catch (error) {
    throw cannot(`fetch the source of ${recipe.name}`, error);
  }
}
