/** Brings a plan's sources into the cache: from upstream, from Debian's source archive or from git. */
import { closeSync, openSync } from 'node:fs';
import { mapParallel } from '../../../base/async/parallel';
import { cannot, explain, RopkgError } from '../../../base/errors';
import { writeFully } from '../../../base/fs/files';
import { lazy } from '../../../base/lazy';
import type { Fetching } from '../host-tools';
import type { Plan } from '../plan';
import { type RecipeFile, type Source, sourcesOf } from '../recipe';
import { withHostIndex } from '../tools';

const loadTransport = lazy<typeof import('../../../mirror/transport')>(() => require('../../../mirror/transport'));
const loadDebianSources = lazy<typeof import('./debian-sources')>(() => require('./debian-sources'));
const loadGit = lazy<typeof import('./git')>(() => require('./git'));

const MAX_SOURCE = 8 * 2 ** 30;
const AT_ONCE = 4;

export async function download(url: string, path: string, authorization?: string): Promise<void> {
  const { get } = loadTransport();
  const fd = openSync(path, 'w');
  let position = 0;
  const write = (chunk: Buffer): void => {
    writeFully(fd, chunk, position);
    position += chunk.length;
  };
  await get({ url: new URL(url), start: 0, limit: MAX_SOURCE, write, authorization, raw: true }).finally(() =>
    closeSync(fd),
  );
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
  if (url) origins.push({ label: url, fill: (path) => download(url, path) });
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
  const fetchOne = async (source: Source, digest: string | undefined): Promise<string> => {
    if (digest === undefined) return loadGit().fetchCommit(fetching, source, folder);
    if (source.path === undefined && !(await fetching.blobs.has(digest))) await fetchFile(fetching, source, digest);
    return digest;
  };
  const wanted = sourcesOf(recipe);
  try {
    const sources = await mapParallel([...plan.sources.entries()], AT_ONCE, async ([index, planned]) => ({
      ...planned,
      sha256: await fetchOne(wanted[index]?.source as Source, planned.sha256),
    }));
    return { ...plan, sources };
  } catch (error) {
    throw cannot(`fetch the source of ${recipe.name}`, error);
  }
}
