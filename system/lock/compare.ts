/** Compares what a file asks for with what its lock has. Nothing here fetches. */
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { isTree, type Source } from '../../store/generations';
import { matches, parseQuery } from '../../store/names';
import type { Root } from '../../store/root';
import { type Config, listPath } from '../config/config';
import { EVERYDAY } from './additions';
import { exactClosure, findPackage } from './closures';
import { digestOfDeb, digestOfPrebuilt, digestOfRecipe, localPathOf } from './input-digests';
import { identityOf, identityOfPackage, type Lock, type LockedRequest, lockPathOf } from './lock';
import { asksForSystemd, machinesOf, slotOfRequest, type Wanted } from './requirements';

const loadLocalFile = lazy<typeof import('../../debian/deb/local-file')>(() => require('../../debian/deb/local-file'));
const loadRecipe = lazy<typeof import('../../builder/recipe/recipe')>(() => require('../../builder/recipe/recipe'));

export type Mismatch =
  /** The lock lacks it. */
  | { kind: 'missing'; wanted: Wanted }
  /** Its recipe, .deb file or prebuilt program, or a .deb file that it needs, is not the one that was locked. */
  | { kind: 'changed'; wanted: Wanted; request: LockedRequest }
  /** An earlier release locked it, with no digest of its recipe or .deb file. The version is the same. */
  | { kind: 'unrecorded'; wanted: Wanted; request: LockedRequest }
  /** The file no longer asks for it. */
  | { kind: 'extra'; request: LockedRequest };

/**
 * The first release had the everyday packages of a disk only as dependencies of others. Those versions then hold, unless
 * the file has moved to another suite than the lock's systemd is from.
 */
function impliedRequest(lock: Lock, { requirement, part, arch }: Wanted): LockedRequest | undefined {
  const { query, source } = requirement;
  if (part !== 'disk' || source?.kind !== 'debian' || !EVERYDAY.includes(query)) return undefined;
  const systemd = lock.requests.find(asksForSystemd)?.source;
  if (systemd?.kind === 'debian' && systemd.suite?.name !== source.suite?.name) return undefined;
  const row = lock.packages.find((each) => {
    const identity = identityOfPackage(each);
    return identity.name === query && identity.arch === arch;
  });
  return row && { query, fullName: row.fullName, source };
}

/** The lock's request for each of these that it has, by slot. */
export function requestsFor(lock: Lock, wanted: Wanted[]): Map<string, LockedRequest> {
  const bySlot = new Map(lock.requests.map((request) => [slotOfRequest(request), request]));
  const found = new Map<string, LockedRequest>();
  for (const each of wanted) {
    const request = bySlot.get(each.slot) ?? impliedRequest(lock, each);
    if (request) found.set(each.slot, request);
  }
  return found;
}

async function hasLockedVersion({ fullName, source }: LockedRequest, path: string): Promise<boolean> {
  const { name, version } =
    source.kind === 'recipe' ? loadRecipe().readRecipe(path).recipe : await loadLocalFile().readLocalDeb(path);
  return matches(parseQuery(`${name}=${version}`), identityOf(fullName, name));
}

/** A file that is not there has not been edited: the locked package may well come from a repository. */
async function stateOf(root: Root, lock: Lock, request: LockedRequest): Promise<'changed' | 'unrecorded' | undefined> {
  const path = localPathOf(request.source);
  if (path === undefined) return undefined;
  if (request.source.kind === 'prebuilt') {
    const [file] = findPackage(lock, request.fullName)?.upstream ?? [];
    return file?.sha256 === (await digestOfPrebuilt(root, path)) ? undefined : 'changed';
  }
  const isRecipe = request.source.kind === 'recipe';
  const locked = isRecipe ? request.recipe : findPackage(lock, request.fullName)?.deb?.sha256;
  if (locked === undefined) return (await hasLockedVersion(request, path)) ? 'unrecorded' : 'changed';
  return locked === (await (isRecipe ? digestOfRecipe : digestOfDeb)(root, path)) ? undefined : 'changed';
}

/** `closureOf` gives the full names that a request needs, where the lock itself does not say. */
export async function findMismatches(
  root: Root,
  lock: Lock,
  wanted: Wanted[],
  requests: Map<string, LockedRequest> = requestsFor(lock, wanted),
  closureOf: (request: LockedRequest) => string[] = () => [],
): Promise<Mismatch[]> {
  const states = new Map<LockedRequest, 'changed' | 'unrecorded' | undefined>();
  for (const request of requests.values())
    if (localPathOf(request.source)) states.set(request, await stateOf(root, lock, request));
  const changedFiles = [...states].flatMap(([{ source, fullName }, state]) =>
    state === 'changed' && source.kind === 'debian' ? fullName : [],
  );
  const needsChangedFile = (request: LockedRequest): boolean => {
    if (changedFiles.length === 0 || request.source.kind !== 'debian') return false;
    const closure = exactClosure(lock, request.fullName)?.map(({ fullName }) => fullName) ?? closureOf(request);
    return changedFiles.some((fullName) => closure.includes(fullName));
  };
  const mismatches = wanted.flatMap((each): Mismatch | [] => {
    const request = requests.get(each.slot);
    if (!request) return { kind: 'missing', wanted: each };
    const kind = needsChangedFile(request) ? 'changed' : states.get(request);
    return kind ? { kind, wanted: each, request } : [];
  });
  const slots = new Set(wanted.map(({ slot }) => slot));
  const met = new Set(requests.values());
  const extra = lock.requests.filter((request) => !met.has(request) && !slots.has(slotOfRequest(request)));
  return [...mismatches, ...extra.map((request): Mismatch => ({ kind: 'extra', request }))];
}

const TO_RENEW = 'run `ropkg lock`, or the command without --locked, to bring the lock file up to date.';

export function noLockError({ file }: Config): RopkgError {
  return new RopkgError('not-found', `there is no lock file ${lockPathOf(file.path)}`, { hint: TO_RENEW });
}

function inputOf(source: Source | undefined, name: string): string {
  if (source?.kind === 'prebuilt') return source.path ?? name;
  return source?.kind === 'recipe' ? `the recipe of ${name}, or its source,` : `a .deb file of ${name}`;
}

/** Says what is wrong, at the line of the file where there is one. */
export function mismatchError({ file, suite }: Config, lock: Lock, mismatch: Mismatch): RopkgError {
  const path = lockPathOf(file.path);
  if (mismatch.kind === 'extra')
    return new RopkgError('invalid', `${path} has ${mismatch.request.query}, and ${file.path} does not`, {
      hint: TO_RENEW,
    });
  const { requirement, arch, part } = mismatch.wanted;
  const { list, index, query, source } = requirement;
  const error = (message: string, hint = TO_RENEW): RopkgError =>
    file.error([...listPath(file, list), index], `${list}: ${message}`, hint);
  if (mismatch.kind !== 'missing') {
    const { query: name } = mismatch.request;
    const what = inputOf(source, name);
    const isChanged = mismatch.kind === 'changed';
    return error(
      isChanged ? `${what} has changed since ${path} was written` : `${path} has no digest of ${name}'s inputs`,
    );
  }
  const machines = machinesOf(lock);
  if (part === 'own' && machines.length > 0 && !machines.includes(arch) && !query.includes(`:${arch}`))
    return error(
      `${path} is for ${machines.join(' and ')}, and has no packages for ${arch}`,
      `run \`ropkg lock --arch ${[...machines, arch].sort().join(',')}\`, and commit the result.`,
    );
  const item = query || (source?.kind === 'prebuilt' && (source.url ?? source.path)) || 'this file';
  const what = `${item}${suite && source && !isTree(source) ? ` from ${suite.name}` : ''}${machines.length > 1 ? ` for ${arch}` : ''}`;
  if (part === 'disk') return error(`${path} does not have ${what}, which a disk needs`, 'pack once without --locked.');
  return error(`${path} does not have ${what}${part === 'image' ? ', which its image needs' : ''}`);
}
