/** A lock, taken apart into one entry for each requirement, and put together again. */
import { sortedUnique } from '../../base/text/text';
import { isMade } from '../../store/generations';
import type { LockedDeb, UpstreamFile } from '../../store/manifest';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Candidate } from '../resolve/selection';
import { debsOf, exactClosure, findAmbiguous, findPackage, packagesFor } from './closures';
import { requestsFor } from './compare';
import { identityOfPackage, type Lock, type LockedPackage, type LockedRequest } from './lock';
import { counterparts } from './renamed';
import type { Wanted } from './requirements';

export interface Entry {
  request: LockedRequest;
  closure: LockedPackage[];
}

type FindCandidate = (fullName: string) => Candidate | undefined;

/** A manifest need not list its direct dependencies, so what they do not lead to counts as one. */
function needsOf({ fullName, depends = [], closure }: Candidate, find: FindCandidate): string[] {
  const reached = new Set([fullName, ...depends.flatMap((each) => find(each)?.closure ?? [])]);
  return sortedUnique([...depends, ...closure.filter((each) => !reached.has(each))]).filter(
    (each) => each !== fullName,
  );
}

/** Turns packages into a lock's rows, each once. */
export class Rows {
  readonly #find: FindCandidate;
  readonly #rows = new Map<string, LockedPackage | undefined>();

  /** What is not among `known` is read from the store. */
  constructor(root: Root, known: Candidate[] = []) {
    const byName = new Map(known.map((each) => [each.fullName, each]));
    this.#find = (fullName): Candidate | undefined => byName.get(fullName) ?? findWholeManifest(root, fullName);
  }

  /** Undefined unless all of it is at hand. */
  closureOf(fullName: string): LockedPackage[] | undefined {
    const rows = this.#find(fullName)?.closure.map((each) => this.#rowOf(each));
    return rows?.every((row) => row !== undefined) ? rows : undefined;
  }

  #rowOf(fullName: string): LockedPackage | undefined {
    const known = this.#rows.get(fullName);
    if (known) return known;
    const found = this.#find(fullName);
    const row = found && {
      fullName,
      sha256: found.sha256 || undefined,
      deb: found.deb,
      upstream: found.upstream,
      needs: needsOf(found, this.#find),
    };
    this.#rows.set(fullName, row);
    return row;
  }
}

/** The best that is known of a request's closure, with no download. */
function lockedClosure(root: Root, lock: Lock, request: LockedRequest, rows: Rows): LockedPackage[] {
  const { fullName } = request;
  // The store's manifests of the first release lack the digests of their .deb files, which the lock may have.
  const stored = rows
    .closureOf(fullName)
    ?.map((row) => ({ ...row, deb: row.deb ?? findPackage(lock, row.fullName)?.deb }));
  return stored ?? exactClosure(lock, fullName) ?? counterparts(root, lock, request) ?? packagesFor(lock, fullName);
}

/** Its closure is looked up when it is asked for. Most calls change nothing, and so never ask. */
export function lockedEntry(root: Root, lock: Lock, request: LockedRequest, rows: Rows): Entry {
  return {
    request,
    get closure(): LockedPackage[] {
      return lockedClosure(root, lock, request, rows);
    },
  };
}

/** The lock's entry for each of these that it has, by slot. */
export function entriesOfRequests(root: Root, lock: Lock, bySlot: Map<string, LockedRequest>): Map<string, Entry> {
  const rows = new Rows(root);
  return new Map([...bySlot].map(([slot, request]) => [slot, lockedEntry(root, lock, request, rows)]));
}

export function entriesOf(root: Root, lock: Lock, wanted: Wanted[]): Map<string, Entry> {
  return entriesOfRequests(root, lock, requestsFor(lock, wanted));
}

/** Debian's files that an entry is made from. A row that says what it needs, and names no file, is no import. */
export function debsOfEntry({ request, closure }: Entry): LockedDeb[] {
  if (request.tools) return request.tools;
  if (request.source.kind === 'debian') return closure.flatMap(debsOf);
  const imported = closure.filter(({ fullName }) => fullName !== request.fullName);
  return isMade(request.source) ? imported.flatMap(debsOf) : [];
}

/** The files that an entry's own package is made from, if it is a tree. */
export function upstreamOf({ request, closure }: Entry): UpstreamFile[] {
  return closure.find(({ fullName }) => fullName === request.fullName)?.upstream ?? [];
}

/** Rows that do not say what they need can only be told apart by this list on the request's own row. */
function addUses(entries: Entry[], rows: Map<string, LockedPackage>): void {
  const vague = entries.filter(({ request }) => request.source.kind === 'debian' && !rows.get(request.fullName)?.needs);
  const ambiguous = findAmbiguous(vague.length > 0 ? [...rows.values()] : []);
  for (const { request, closure } of vague) {
    const names = closure.map((row) => identityOfPackage(row).name);
    const isOnly = (_: LockedPackage, at: number): boolean =>
      names.indexOf(names[at] ?? '') === names.lastIndexOf(names[at] ?? '');
    const uses = sortedUnique(closure.filter(isOnly).map((row) => row.fullName)).filter((each) => ambiguous.has(each));
    const row = rows.get(request.fullName);
    if (row) rows.set(row.fullName, { ...row, uses: uses.length > 0 ? uses : undefined });
  }
}

/** The accounts of `old` stay, and so does each digest that it gives for a full name. */
export function assembleLock(entries: Entry[], machines: string[], old: Lock): Lock {
  const rows = new Map<string, LockedPackage>();
  for (const row of entries.flatMap(({ closure }) => closure)) {
    if (rows.get(row.fullName)?.needs) continue;
    rows.set(row.fullName, { ...row, sha256: findPackage(old, row.fullName)?.sha256 ?? row.sha256 });
  }
  addUses(entries, rows);
  return {
    architectures: machines.length > 1 ? machines : undefined,
    requests: entries.map(({ request }) => request),
    packages: [...rows.values()],
    accounts: old.accounts,
  };
}
