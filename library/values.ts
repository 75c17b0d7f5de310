/** Checks what callers hand in, and keeps what they get to the keys that api.d.ts promises. */
import { RopkgError } from '../base/errors';
import type { Change, Package } from './api';

export type Difference = Pick<Change, 'added' | 'removed' | 'changed'>;

export function toPackage({ fullName, name, arch, version, revision, summary, size, sha256 }: Package): Package {
  return { fullName, name, arch, version, revision, summary, size, sha256 };
}

export function toDifference({ added = [], removed = [], changed = [] }: Partial<Difference>): Difference {
  return {
    added: added.map(toPackage),
    removed: removed.map(toPackage),
    changed: changed.map(({ from, to }) => ({ from: toPackage(from), to: toPackage(to) })),
  };
}

export function checkNames(names: string[], what = 'the names'): string[] {
  if (Array.isArray(names) && names.length > 0 && names.every((name) => typeof name === 'string')) return names;
  throw new RopkgError('usage', `${what} must be a list of at least one string`);
}

export function checkText(value: string, what: string): string {
  if (typeof value === 'string' && value !== '') return value;
  throw new RopkgError('usage', `${what} must be a string that is not empty`);
}

/** A mistyped option would otherwise be passed over, and `dryrun` would change the root. */
export function checkOptions(options: object, known: string[]): void {
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined)
    throw new RopkgError('usage', `there is no option ${unknown}`, { hint: `it takes ${known.join(', ')}.` });
}
