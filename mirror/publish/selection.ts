/** Finds the packages that `repo publish` is asked for, in the store or in another repository. */
import { join } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { groupBy } from '../../base/collections';
import { cannot, RopkgError } from '../../base/errors';
import { uniqueSuffix } from '../../base/fs/files';
import { didYouMean } from '../../base/text/suggest';
import { findStored, storedPackages } from '../../store/catalog';
import { currentGeneration } from '../../store/generations';
import type { Pins } from '../../store/locking';
import { type Manifest, newestFirst, type PackageSummary } from '../../store/manifest';
import { exactThenPrefix, findExactFirst, type Query, showRelease } from '../../store/names';
import { CheckedFile } from '../../store/staging';
import { IndexedRepository } from '../client/indexed';
import type { ClientOptions, RepositorySpec } from '../client/repository';
import { checkIndex, recall, rememberIndex } from '../client/trust';
import type { Entry, Index, Member } from '../format/schema';
import { type Downloader, downloaderOf } from './compact-copy';
import { Draft } from './draft';
import { type PackageSource, storeSource } from './packages';
import { type Image, REQUESTS } from './storage';
import { isBucketAddress, openBucket } from './target';

export interface Selection {
  /** Those that were named: one for each name and architecture that fits. */
  fullNames: string[];
  source: PackageSource;
  /** A file on this machine with the image, if there is one by now. */
  imageOf(fullName: string): string | undefined;
  /** The kind of the compact forms that the source has, and the way to fetch one. */
  compact?: { kind: string | undefined; download: Downloader };
}

/** A repository to take packages from. Its index has been checked. */
interface Upstream {
  label: string;
  index: Index;
  matching(query: Query): Promise<Entry[]>;
  closure(entry: Entry): Promise<Member[]>;
  fetchImage(image: Image): Promise<string>;
  download: Downloader;
}

function firstOfEachArch<Each extends { arch: string }>(packages: Each[]): Each[] {
  return [...groupBy(packages, ({ arch }) => arch).values()].flatMap((group) => group.slice(0, 1));
}

/** The installed build comes first, since it is the one that the user has made or tried last. */
export function selectFromStore({ root, report }: ClientOptions, queries: Query[], pins: Pins): Selection {
  const installed = new Set(currentGeneration(root).packages.map(({ fullName }) => fullName));
  const select = (query: Query): PackageSummary[] => {
    const stored = findExactFirst(query, (reading) => findStored(root, reading));
    if (stored.length === 0) {
      const names = storedPackages(root).map(({ name }) => name);
      throw new RopkgError('not-found', `${query.text} is not in the store`, {
        hint: didYouMean(query.name, names) ?? 'build or add it first, or name a repository with --from.',
      });
    }
    const chosen = firstOfEachArch([...stored.filter(({ fullName }) => installed.has(fullName)), ...stored]);
    for (const each of chosen) {
      const newer = stored.find((other) => other.arch === each.arch && newestFirst(other, each) < 0);
      const taken = `taking ${each.name} ${showRelease(each)}, which is installed`;
      if (newer) report({ type: 'warning', message: `${taken}; the store also has ${showRelease(newer)}` });
    }
    return chosen;
  };
  const fullNames = queries.flatMap(select).map(({ fullName }) => fullName);
  pins.add(fullNames);
  const source = storeSource(root);
  const closure = new Set(fullNames.flatMap((fullName) => source.manifest(fullName).closure));
  return { fullNames, source, imageOf: (fullName) => (closure.has(fullName) ? root.image(fullName) : undefined) };
}

async function openServed(context: ClientOptions, spec: RepositorySpec, workspace: string): Promise<Upstream> {
  const repository = new IndexedRepository(spec, context);
  return {
    label: repository.label,
    index: await repository.index(),
    matching: (query) => repository.find(query),
    closure: (entry) => repository.closure(entry),
    async fetchImage(image: Image): Promise<string> {
      const file = new CheckedFile(join(workspace, uniqueSuffix()), image, () => {});
      await repository.fetchImage(image, file, new AbortController().signal).finally(() => file.close());
      return file.path;
    },
    download: downloaderOf(repository.mirrors),
  };
}

/** It is read with the user's AWS credentials, and trusted as any other repository is. */
async function openPrivate(
  { root, dryRun }: ClientOptions,
  address: string,
  key: string | undefined,
  workspace: string,
): Promise<Upstream> {
  const bucket = await openBucket(address, workspace);
  const draft = await Draft.open(bucket);
  if (!draft.stored) throw new RopkgError('not-found', 'it has no index');
  const trusted = checkIndex(recall(root), draft.stored.bytes, key, [bucket.address]);
  if (key && !dryRun) rememberIndex(root, trusted, key, [bucket.address]);
  return {
    label: bucket.address,
    index: trusted.index,
    matching: (query) => draft.matching(query),
    closure: (entry) => draft.wholeClosure(entry),
    fetchImage: (image) => bucket.localImage(image),
    download: (path, _limit, file) => bucket.download(path, file),
  };
}

async function findIn(upstream: Upstream, query: Query): Promise<Entry[]> {
  for (const reading of exactThenPrefix(query)) {
    const found = await upstream.matching(reading);
    if (found.length > 0) return firstOfEachArch(found);
  }
  const others = await upstream.matching({ ...query, version: undefined });
  const versions = [...new Set(others.map(({ version }) => version))].slice(0, 10);
  throw new RopkgError('not-found', `${upstream.label} has no ${query.text}`, {
    hint: versions.length > 0 ? `it has ${versions.join(', ')}.` : undefined,
  });
}

/** An image is fetched only when the target turns out to lack it, and does not enter the store. */
export async function selectFromRepository(
  context: ClientOptions,
  spec: RepositorySpec,
  queries: Query[],
  workspace: string,
): Promise<Selection> {
  const address = spec.urls.find(isBucketAddress);
  const upstream = await (address === undefined
    ? openServed(context, spec, workspace)
    : openPrivate(context, address, spec.key, workspace).catch((error: unknown) => {
        throw cannot(`use the repository ${address}`, error);
      }));
  const entries = (await mapParallel(queries, REQUESTS, (query) => findIn(upstream, query))).flat();
  const members = (await mapParallel(entries, REQUESTS, (entry) => upstream.closure(entry))).flat();
  const manifests = new Map(members.map(({ manifest }) => [manifest.fullName, manifest]));
  const fetched = new Map<string, string>();
  const source = {
    manifest(fullName: string): Manifest {
      const manifest = manifests.get(fullName);
      if (!manifest) throw new Error(`${fullName} is in no closure that was selected`);
      return manifest;
    },
    async withImage(image: Image, use: (path: string) => Promise<void>): Promise<void> {
      const path = fetched.get(image.fullName) ?? (await upstream.fetchImage(image));
      fetched.set(image.fullName, path);
      await use(path);
    },
  };
  return {
    fullNames: entries.map(({ fullName }) => fullName),
    source,
    imageOf: (fullName) => fetched.get(fullName),
    compact: { kind: upstream.index.compact, download: upstream.download },
  };
}
