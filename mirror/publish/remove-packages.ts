/** `repo withdraw` and `repo prune`. Whatever stays in the repository keeps its whole closure. */
import { mapParallel } from '../../base/async/parallel';
import { groupBy } from '../../base/collections';
import { RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import { sortedUnique } from '../../base/text/text';
import { type Identity, parseQuery, type Query, readingsOf } from '../../store/names';
import type { ClientOptions } from '../client/repository';
import { type Entry, preferredFirst } from '../format/schema';
import { applyChange, type Outcome, requireRepository } from './change';
import type { Draft } from './draft';
import { requireOwnKey } from './keys';
import { REQUESTS } from './storage';
import { type Swept, sweep } from './sweep';
import { withTarget } from './target';

const NAMES_SHOWN = 10;

export interface Pruning {
  target: string;
  /** How many releases of each package stay. With none, only files are deleted. */
  keep: number | undefined;
  /** The full names in each lock, by its path. */
  locked: Map<string, string[]>;
  /** Do not wait a day to delete a file. */
  now: boolean;
}

function listSome(names: string[]): string {
  const rest = names.length - NAMES_SHOWN;
  return names.slice(0, NAMES_SHOWN).join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

async function closureOf(draft: Draft, entry: Entry): Promise<string[]> {
  return (await draft.wholeClosure(entry)).map(({ manifest }) => manifest.fullName);
}

/** The start of a version serves only if it fits one, so that 1.1 does not take 1.1.1 and 1.1.2 at once. */
async function findWithdrawn(draft: Draft, query: Query): Promise<Entry[]> {
  const exact = await draft.matching(query);
  if (exact.length > 0) return exact;
  const started = await draft.matching({ ...query, isPrefix: true });
  const versions = sortedUnique(started.map(({ version }) => version));
  if (versions.length === 1) return started;
  if (versions.length > 1)
    throw new RopkgError('usage', `${query.text} fits several versions: ${listSome(versions)}`, {
      hint: 'name each version in full.',
    });
  const others = sortedUnique((await draft.named(query.name)).map(({ version }) => version));
  const names = others.length > 0 ? [] : (await draft.all()).map(({ name }) => name);
  throw new RopkgError('not-found', `it has no ${query.text}`, {
    hint: others.length > 0 ? `it has ${listSome(others)}.` : didYouMean(query.name, names),
  });
}

async function refuseIfNeeded(draft: Draft): Promise<void> {
  const needed = new Set<string>();
  const users: string[] = [];
  await mapParallel(await draft.all(), REQUESTS, async (entry) => {
    const missing = (await closureOf(draft, entry)).filter((fullName) => draft.dropped.has(fullName));
    for (const fullName of missing) needed.add(fullName);
    if (missing.length > 0) users.push(entry.fullName);
  });
  if (users.length > 0)
    throw new RopkgError('conflict', `${listSome(sortedUnique(needed))} is needed by ${listSome(users.sort())}`, {
      hint: 'withdraw those in the same call.',
    });
}

/** The files stay until a prune. */
export async function withdrawPackages(context: ClientOptions, target: string, names: string[]): Promise<Outcome> {
  const queries = names.map(parseQuery);
  const key = requireOwnKey(context.root);
  return withTarget(context, 'withdraw from', target, async (storage) => {
    await requireRepository(storage);
    // A later try must neither fail for what has gone meanwhile, nor take what has come.
    let named: Entry[] | undefined;
    return applyChange(context, storage, { key }, async (draft) => {
      named ??= (await mapParallel(queries, REQUESTS, (query) => findWithdrawn(draft, query))).flat();
      for (const entry of named) await draft.drop(entry);
      await refuseIfNeeded(draft);
    });
  });
}

const slotOf = ({ name, arch }: Identity): string => `${name} ${arch}`;
const releaseOf = (each: Identity): string => `${slotOf(each)} ${each.version} ${each.revision}`;

/** Of each release, the build that clients take. */
function preferredBuilds(entries: Entry[]): Map<string, Entry> {
  const builds = new Map<string, Entry>();
  for (const entry of entries.toSorted(preferredFirst))
    if (!builds.has(releaseOf(entry))) builds.set(releaseOf(entry), entry);
  return builds;
}

/** Returns the locks that have no package in the repository. */
async function dropOld(draft: Draft, keep: number, locked: Pruning['locked']): Promise<string[]> {
  const entries = await draft.all();
  const listed = new Map(entries.map((entry) => [entry.fullName, entry]));
  const builds = preferredBuilds(entries);
  const wanted = [...groupBy(builds.values(), slotOf).values()].flatMap((releases) => releases.slice(0, keep));
  // A lock's full names change with ropkg's conversion, so a build of the same release may stand for one.
  const standingFor = (fullName: string): Entry | Entry[] =>
    listed.get(fullName) ?? readingsOf(fullName).flatMap((reading) => builds.get(releaseOf(reading)) ?? []);
  const held = [...locked].map(([path, fullNames]) => ({ path, found: fullNames.flatMap(standingFor) }));
  const tops = new Set([...wanted, ...held.flatMap(({ found }) => found)]);
  const kept = new Set<string>();
  await mapParallel([...tops], REQUESTS, async (entry) => {
    if (!kept.has(entry.fullName)) for (const fullName of await closureOf(draft, entry)) kept.add(fullName);
  });
  for (const entry of entries) if (!kept.has(entry.fullName)) await draft.drop(entry);
  return held.filter(({ found }) => found.length === 0).map(({ path }) => path);
}

export async function prunePackages(context: ClientOptions, pruning: Pruning): Promise<Outcome & Swept> {
  const { target, keep, locked, now } = pruning;
  const key = requireOwnKey(context.root);
  return withTarget(context, 'prune', target, async (storage) => {
    await requireRepository(storage);
    let strangers: string[] = [];
    const outcome = await applyChange(context, storage, { key }, async (draft) => {
      if (keep !== undefined) strangers = await dropOld(draft, keep, locked);
      if (keep === 0 && draft.count === 0 && draft.dropped.size > 0)
        throw new RopkgError('conflict', 'no lock has any of its packages, so none would stay', {
          hint: 'check the address and the locks.',
        });
    });
    for (const path of strangers)
      context.report({ type: 'warning', message: `${path} locks no package of ${storage.address}` });
    return { ...outcome, ...(await sweep(context, storage, key, { now, removed: outcome.removed })) };
  });
}
