/** Resolves the requirements that a lock lacks or that are to move, and holds all else at its locked version. */
import { groupBy } from '../../base/collections';
import { explain, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import type { Hold } from '../../debian/resolve/held-debs';
import type { Request } from '../../store/generations';
import type { Pins } from '../../store/locking';
import type { LockedDeb } from '../../store/manifest';
import { HOST_ARCH, parseQuery, type Query } from '../../store/names';
import { type Config, listPath } from '../config/config';
import { requireTrustedSources } from '../config/trusted';
import type { Context } from '../context';
import { RepositorySet } from '../resolve/repositories';
import { type Earlier, mergeObtained, type Obtained, type SourceRequirement } from '../resolve/selection';
import { makeFromSource } from '../sources/suppliers';
import { readBuild } from './builds';
import { groupByAgreement } from './closures';
import { type Entry, Rows } from './entries';
import { localPathOf } from './input-digests';
import type { LockedRequest } from './lock';
import { slotOf, type Wanted, withArch, withoutArch } from './requirements';

const loadNotFound = lazy<typeof import('../query/not-found')>(() => require('../query/not-found'));

/** A requirement to resolve, and the versions to keep meanwhile. */
export interface Task extends Hold {
  wanted: Wanted;
  /** Its query's version is a whole one, and no prefix. */
  exact?: boolean | undefined;
  /** For a package that is not Debian's: the version that it has on another architecture. */
  version?: string | undefined;
  earlier?: Earlier | undefined;
  conda?: SourceRequirement['conda'];
}

export interface Resolving {
  context: Context;
  config: Config;
  pins: Pins;
  /** Read the sources' indexes again, however recent they are. */
  refresh: boolean;
}

export interface Resolved {
  /** By slot. */
  entries: Map<string, Entry>;
  /** What is now in the store, or would be after a dry run. */
  obtained: Obtained;
}

/** The .deb files that the file lists. Any of its requirements may need one. */
export function listedFiles({ requirements }: Pick<Config, 'requirements'>): string[] {
  return requirements.flatMap(({ source }) => (source?.kind === 'debian' && localPathOf(source)) || []);
}

/** Spells a request as its requirement is. A file or a recipe is known by its package's name. */
export function spelledAs<Each extends Request>({ requirement }: Wanted, request: Each): Each {
  const query = requirement.query || request.query;
  return query === request.query ? request : { ...request, query };
}

export function toEntries({ root }: Context, wanted: Wanted[], { requests, packages }: Obtained): Map<string, Entry> {
  const rows = new Rows(root, packages);
  const byKey = groupBy(requests, (request) => slotOf(request, ''));
  const entries = new Map<string, Entry>();
  for (const each of wanted) {
    const found = byKey.get(slotOf(each.requirement, ''));
    const plain = found?.find(({ fullName }) => fullName.includes(`-${each.arch}-`));
    if (!plain) continue;
    const inputs = plain.source.kind === 'recipe' && !('recipe' in plain) ? readBuild(root, plain.fullName) : undefined;
    // A URL that only an image needs for this architecture must not make the lock one for such machines.
    const ownName = each.part === 'image' ? plain.query : withoutArch(plain.query);
    const request: LockedRequest = { ...plain, query: each.requirement.query || ownName, ...inputs };
    entries.set(each.slot, { request, closure: rows.closureOf(request.fullName) ?? [] });
  }
  return entries;
}

async function fromRepositories({ context, config, pins }: Resolving, tasks: Task[]): Promise<Obtained> {
  const repositories = new RepositorySet(context, config.repositories);
  const queries: Query[] = [];
  for (const { wanted, version } of tasks) {
    const { requirement, arch } = wanted;
    const query = parseQuery(arch === HOST_ARCH ? requirement.query : withArch(requirement.query, arch));
    const hasSameVersion = version && (await repositories.find({ ...query, version }, { exact: true }));
    queries.push(hasSameVersion ? { ...query, version } : query);
  }
  return repositories.obtain(queries, pins, (error, index) => {
    const key = ['packages', tasks[index]?.wanted.requirement.index ?? 0];
    return error.reworded(config.file.error(key, `packages: ${error.message}`).message);
  });
}

function fromSources(
  { context, config, pins, refresh }: Resolving,
  tasks: Task[],
  debs: LockedDeb[],
): Promise<Obtained> {
  const [first] = tasks;
  if (!first) return Promise.resolve(mergeObtained([]));
  const { wanted, isStrict } = first;
  const { arch, isElsewhere } = wanted;
  const moving = [...new Set(tasks.flatMap((task) => task.moving))];
  const hold = debs.length > 0 ? { debs, moving, isStrict } : undefined;
  const requirements = tasks.map((task) => ({
    ...task.wanted.requirement,
    exact: task.exact ?? false,
    preferredVersion: task.version,
    earlier: task.earlier,
    conda: task.conda,
  }));
  const terms = {
    arch,
    refresh,
    hold,
    isElsewhere,
    extraFiles: listedFiles(config),
    repositories: config.repositories,
  };
  return makeFromSource(context, requirements, pins, terms).catch(async (error: unknown) => {
    throw explain(error)?.code === 'not-found' ? await loadNotFound().withSuiteHint(context, error) : error;
  });
}

/** An error about another machine's packages says so, since the same request works on this one. */
function forOtherMachine({ file }: Config, { wanted }: Task, error: unknown): unknown {
  const cause = explain(error);
  if (!cause || !wanted.isElsewhere) return error;
  const place = file.error(listPath(file, wanted.requirement.list), `cannot lock for ${wanted.arch}: ${cause.message}`);
  const hint = `\`ropkg lock --arch ${HOST_ARCH}\` locks for this machine alone, and NAME:${HOST_ARCH} asks for one package that way.`;
  return new RopkgError(cause.code, place.message, {
    hint: cause.code === 'not-found' || cause.code === 'invalid' ? hint : cause.hint,
    cause,
  });
}

/** Tasks that can share one import or one batch of builds do. */
export async function resolveEntries(resolving: Resolving, tasks: Task[]): Promise<Resolved> {
  const { context, config } = resolving;
  requireTrustedSources(
    config.file.path,
    tasks.map(({ wanted }) => wanted.requirement),
  );
  const kinds = groupBy(tasks, ({ wanted: { requirement, arch, isElsewhere }, isStrict }) =>
    JSON.stringify([requirement.source?.kind, arch, isElsewhere, isStrict]),
  );
  const entries = new Map<string, Entry>();
  const results: Obtained[] = [];
  for (const { members, debs } of [...kinds.values()].flatMap((same) => groupByAgreement(same, (task) => task.debs))) {
    const [first] = members;
    if (!first) continue;
    const { isElsewhere, requirement } = first.wanted;
    const how = isElsewhere ? { ...resolving, context: { ...context, dryRun: true } } : resolving;
    const obtained = await (requirement.source
      ? fromSources(how, members, debs)
      : fromRepositories(how, members)
    ).catch((error: unknown) => Promise.reject(forOtherMachine(config, first, error)));
    const wanted = members.map((task) => task.wanted);
    for (const [slot, entry] of toEntries(context, wanted, obtained)) entries.set(slot, entry);
    if (!isElsewhere) results.push(obtained);
  }
  return { entries, obtained: mergeObtained(results) };
}
