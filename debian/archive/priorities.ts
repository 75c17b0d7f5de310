/** The priorities that pins give to versions, whichever client has found them. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring, RopkgError } from '../../base/errors';
import { listIfPresent } from '../../base/fs/files';

/** `Pin-Priority: never`. For a whole index, no pin of a package overrides it. */
const NEVER = -32768;
const UNREADABLE = ['EACCES', 'ENOTDIR', 'ELOOP'];

export interface Priorities {
  /** By the path of the index. */
  indexes: Record<string, number>;
  /** By `name=version`. */
  versions: Record<string, number>;
}

/** The files and folders in which a preference could be set, and their state when they were read. */
export interface Watched {
  paths: string[];
  state: string;
}

export interface Preferences {
  watched: Watched;
  /** Null if there are no preferences. Working them out takes a second, in which the caller has other work. */
  priorities: Promise<Priorities> | null;
}

/** Those of the paths that are files, and the files in those that are folders. */
export function filesAt(paths: string[]): { path: string; size: number; changed: number }[] {
  const entriesOf = (path: string): string[] =>
    (ignoring(UNREADABLE, () => listIfPresent(path)) ?? []).map((name) => join(path, name));
  return paths
    .flatMap((path) => [path, ...entriesOf(path)])
    .sort()
    .flatMap((path) => {
      const stats = ignoring(UNREADABLE, () => statSync(path, { throwIfNoEntry: false }));
      return stats?.isFile() ? { path, size: stats.size, changed: stats.mtimeMs } : [];
    });
}

export function watch(paths: string[]): Watched {
  return { paths, state: JSON.stringify(filesAt(paths)) };
}

export function isUnchanged({ paths, state }: Watched): boolean {
  return watch(paths).state === state;
}

/** The host's preferences are about the host's sources, so other sources have none. */
export function noPreferences(): Preferences {
  return { watched: watch([]), priorities: null };
}

/** The priority of a version as the index at `path` offers it. */
export function priorityOf(priorities: Priorities, path: string, name: string, version: string): number | undefined {
  const ofIndex = priorities.indexes[path];
  return ofIndex === NEVER ? NEVER : (priorities.versions[`${name}=${version}`] ?? ofIndex);
}

export function pinnedOutError(
  subject: string,
  { name, version }: { name: string; version: string },
  canBeNamed = false,
): RopkgError {
  return new RopkgError('not-found', `${subject}: apt's preferences give ${name} ${version} a negative priority`, {
    hint: `${canBeNamed ? `ask for ${name}=${version}, or ` : ''}change the pin that \`apt-cache policy ${name}\` shows.`,
  });
}
