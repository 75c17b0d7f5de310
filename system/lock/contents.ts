/** What a project's lock holds, without fetching any of it. */
import type { Report } from '../../base/events';
import type { Selection } from '../../store/generations';
import type { PackageSummary } from '../../store/manifest';
import { readingsOf } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { readConfig, requirementKey } from '../config/config';
import { fallbackLockOf } from '../config/projects';
import { findLockOf } from '../config/trusted';
import { lockPathOf, readLock } from './lockfile';

/** A package that the store lacks is described by its full name alone, and has the size 0. */
export function readLocked(root: Root, path: string, report: Report): Pick<Selection, 'requests' | 'packages'> {
  const lock = readLock(fallbackLockOf(root, lockPathOf(path))) ?? findLockOf(path).lock;
  const { requests = [], packages = [] } = lock ?? {};
  const locked = new Set(requests.map(requirementKey));
  if (readConfig(path).requirements.some((requirement) => !locked.has(requirementKey(requirement))))
    report({ type: 'warning', message: `${path} lists packages that are not locked yet; \`ropkg run\` locks them` });
  const describe = ({ fullName, sha256 }: { fullName: string; sha256: string }): PackageSummary | [] => {
    const [identity] = readingsOf(fullName);
    const absent = identity && { ...identity, fullName, sha256, size: 0, summary: '(not fetched yet)' };
    return findWholeManifest(root, fullName) ?? absent ?? [];
  };
  return { requests, packages: packages.flatMap(describe) };
}
