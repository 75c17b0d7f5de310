/** Finds what could move in a project's lock. It reads indexes, and downloads no package. */
import { groupBy } from '../../base/collections';
import { compareText } from '../../base/text/text';
import { bundledIn } from '../../builder/conda/files';
import { Sources } from '../../debian/resolve/sources';
import { isMade, isTree, type MadeSource, pathOf, type Source } from '../../store/generations';
import { type LockedDeb, newestFirst } from '../../store/manifest';
import { isExactPin, parseQuery, tryParseQuery } from '../../store/names';
import { compareVersions } from '../../store/versions';
import type { Config } from '../config/config';
import { requireTrustedSources } from '../config/trusted';
import type { Context } from '../context';
import { debsOfEntry, type Entry, entriesOf, upstreamOf } from '../lock/entries';
import { archOfRequest, identityOf, type Lock } from '../lock/lock';
import { requirementsOf } from '../lock/requirements';
import { namesInLock } from '../lock/tasks';
import { RepositorySet } from '../resolve/repositories';
import { supplierOf } from '../sources/suppliers';

export interface AvailableUpdate {
  name: string;
  arch: string;
  version: string;
  available: string;
  /** A security archive has a later version than the locked one. */
  security: boolean;
  /** The file lists it, another package needs it, or only a recipe's build does. */
  role: 'asked' | 'dependency' | 'tool';
}

const ROLES: AvailableUpdate['role'][] = ['asked', 'dependency', 'tool'];

function archiveOf(source: Source): Pick<Extract<Source, { kind: 'debian' }>, 'sources' | 'suite'> {
  return {
    sources: 'sources' in source ? source.sources : undefined,
    suite: 'suite' in source ? source.suite : undefined,
  };
}

async function updateOfDeb(sources: Sources, entry: Entry, { name, version }: LockedDeb): Promise<AvailableUpdate[]> {
  const { request, closure } = entry;
  const isAsked = !isTree(request.source) && identityOf(request.fullName, name).name === name;
  // A file and a recipe are their own source, and an exact version is to stay.
  if (isAsked && (isExactPin(request) || pathOf(request.source))) return [];
  const asked = isAsked ? tryParseQuery(request.query) : undefined;
  const best = await sources.tryFind({
    ...parseQuery(name),
    suite: asked?.suite,
    version: asked?.version,
    isPrefix: true,
  });
  if (!best || compareVersions(best.version, version) <= 0) return [];
  const offers = (await sources.packageIndexes()).flatMap((index) => index.named(name));
  const security = offers.some(
    (deb) =>
      deb.isSecurity && compareVersions(deb.version, version) > 0 && compareVersions(deb.version, best.version) <= 0,
  );
  const isNeeded = closure.some((row) => identityOf(row.fullName, name).name === name);
  const role = isAsked ? 'asked' : isNeeded ? 'dependency' : 'tool';
  return [{ name, arch: archOfRequest(request), version, available: best.version, security, role }];
}

async function updatesInDebian({ root, report }: Context, entries: Entry[]): Promise<AvailableUpdate[]> {
  const updates: AvailableUpdate[] = [];
  const optionsOf = ({ request }: Entry): ReturnType<typeof archiveOf> & { arch: string } => ({
    ...archiveOf(request.source),
    arch: archOfRequest(request),
  });
  const ownFiles = new Set(
    entries.flatMap(({ request }) => (request.source.kind === 'debian' && request.source.path && request.query) || []),
  );
  for (const alike of groupBy(entries, (entry) => JSON.stringify(optionsOf(entry))).values()) {
    const [first] = alike;
    if (!first) continue;
    const sources = Sources.ofRoot(root, [], { ...optionsOf(first), refresh: true, report });
    try {
      for (const entry of alike)
        for (const deb of debsOfEntry(entry))
          if (!ownFiles.has(deb.name)) updates.push(...(await updateOfDeb(sources, entry, deb)));
    } finally {
      sources.close();
    }
  }
  return updates;
}

/** Of the packages that a source has versions of itself. */
async function updatesUpstream(context: Context, source: MadeSource, entry: Entry): Promise<AvailableUpdate[]> {
  const { request } = entry;
  const newest = bundledIn(await supplierOf(source).findNewest?.(context, request));
  return bundledIn(upstreamOf(entry)).flatMap(({ name, version, file }): AvailableUpdate | [] => {
    const best = newest.find((each) => each.name === name);
    if (!best || best.file === file || compareVersions(best.version, version) < 0) return [];
    const role = name === parseQuery(request.query).name ? 'asked' : 'dependency';
    return { name, arch: archOfRequest(request), version, available: best.version, security: false, role };
  });
}

async function updateInRepositories(repositories: RepositorySet, { request }: Entry): Promise<AvailableUpdate[]> {
  const query = parseQuery(request.query);
  const ours = identityOf(request.fullName, query.name);
  const hit = await repositories.find({ ...query, arch: query.name === ours.name ? ours.arch : undefined });
  if (!hit || hit.entry.fullName === request.fullName || newestFirst(hit.entry, ours) > 0) return [];
  const { name, arch, version } = ours;
  return [{ name, arch, version, available: hit.entry.version, security: false, role: 'asked' }];
}

/** One for each locked version of a package that has a later one, by name. `words` name those to look at, if not all. */
export async function findUpdates(
  context: Context,
  config: Config,
  lock: Lock,
  words: string[],
): Promise<AvailableUpdate[]> {
  const { all } = requirementsOf(config, lock, { use: 'none' }, true);
  const bySlot = entriesOf(context.root, lock, all);
  const names = namesInLock(config, words, all, bySlot, 'look up');
  const entries = [...bySlot.values()];
  requireTrustedSources(
    config.file.path,
    entries.map(({ request }) => request),
  );
  const found = await updatesInDebian(
    context,
    entries.filter(({ request }) => isMade(request.source)),
  );
  const repositories = new RepositorySet(context, config.repositories);
  for (const entry of entries) {
    const { source } = entry.request;
    found.push(
      ...(await (isMade(source) ? updatesUpstream(context, source, entry) : updateInRepositories(repositories, entry))),
    );
  }
  found.sort((a, b) => compareText(a.name, b.name) || ROLES.indexOf(a.role) - ROLES.indexOf(b.role));
  const byPackage = groupBy(
    found.filter(({ name }) => words.length === 0 || names.includes(name)),
    ({ name, arch, version }) => `${name} ${arch} ${version}`,
  );
  return [...byPackage.values()].flatMap((same) => same.slice(0, 1));
}
