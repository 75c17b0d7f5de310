/** What a lock holds, described without fetching any of it. */
import type { Report } from '../../base/events';
import { compareText } from '../../base/text/text';
import type { Selection } from '../../store/generations';
import type { PackageSummary } from '../../store/manifest';
import { fullNameOf } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { type Config, readConfig } from '../config/config';
import { fallbackLockOf } from '../config/projects';
import { findLockOf } from '../config/trusted';
import { requestsFor } from './compare';
import { lockedEntry, Rows } from './entries';
import {
  archOfRequest,
  EMPTY_LOCK,
  identityOfPackage,
  type Lock,
  type LockedPackage,
  lockPathOf,
  plainRequest,
} from './lock';
import { readLock } from './lockfile';
import { localRequest } from './renamed';
import { type Purpose, requirementsOf } from './requirements';

export type Contents = Pick<Selection, 'requests'> & {
  packages: (PackageSummary & { needs?: string[] | undefined })[];
};

/** A package that the store lacks is described by its full name alone, and has the size 0. */
function describe(root: Root, row: LockedPackage): Contents['packages'][number] {
  const { fullName, sha256 = '', deb, upstream, needs } = row;
  const absent = { ...identityOfPackage(row), fullName, sha256, deb, upstream, size: 0, summary: '(not fetched yet)' };
  return { ...(findWholeManifest(root, fullName) ?? absent), needs };
}

/** Every package, of every part and architecture, under the lock's own names. */
export function allContents(root: Root, { requests, packages }: Lock): Contents {
  const sorted = packages.toSorted((a, b) => compareText(a.fullName, b.fullName));
  return { requests: requests.map(plainRequest), packages: sorted.map((row) => describe(root, row)) };
}

/** The tools of its recipes. They have no images of their own in a lock, so their versions stand for full names. */
export function toolContents({ requests }: Lock): Pick<Contents, 'packages'> {
  const tools = requests.flatMap(
    (request) => request.tools?.map((deb) => ({ deb, arch: archOfRequest(request) })) ?? [],
  );
  const packages = tools.map(({ deb, arch }) => {
    const identity = { name: deb.name, arch, version: deb.version, revision: 1 };
    return { ...identity, fullName: fullNameOf(identity), deb, sha256: '', size: 0, summary: '' };
  });
  return { packages: [...new Map(packages.map((each) => [each.fullName, each])).values()] };
}

/** What a verb would use of the lock on this machine, under the names that it has in this root. */
export function usedContents(root: Root, config: Config, lock: Lock, use: Purpose['use'] = 'own'): Contents {
  const { used } = requirementsOf(config, lock, { use }, true);
  const requests = [...requestsFor(lock, used).values()].map((request) =>
    findWholeManifest(root, request.fullName) ? request : localRequest(root, lock, request),
  );
  const rows = new Rows(root);
  const closures = requests.flatMap((request) => lockedEntry(root, lock, request, rows).closure);
  const once = new Map(closures.map((row) => [row.fullName, row]));
  return allContents(root, { requests, packages: [...once.values()] });
}

/** The lock that a project's commands go by. */
export function lockInUse(root: Root, path: string): Lock | undefined {
  return readLock(fallbackLockOf(root, lockPathOf(path))) ?? findLockOf(path).lock;
}

export function readLocked(root: Root, path: string, report: Report, use: Purpose['use'] = 'own'): Contents {
  const config = readConfig(path);
  const lock = lockInUse(root, path) ?? EMPTY_LOCK;
  const { used } = requirementsOf(config, lock, { use: 'own' }, true);
  const met = requestsFor(lock, used);
  if (used.some(({ slot }) => !met.has(slot)))
    report({ type: 'warning', message: `${path} lists packages that are not locked yet; \`ropkg run\` locks them` });
  return usedContents(root, config, lock, use);
}
