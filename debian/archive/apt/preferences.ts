/** The priorities that the host's apt preferences give to versions. apt computes them, so every kind of pin works. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { cannot, ignoring, RopkgError } from '../../../base/errors';
import { listIfPresent } from '../../../base/fs/files';
import { runTool } from '../../../base/process/tools';
import type { Deb } from '../../deb/control';
import type { ArchiveClient } from '../client';
import { Apt } from './client';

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
  /** Undefined if there are no preferences. */
  priorities: Promise<Priorities> | undefined;
}

function filesAt(paths: string[]): { path: string; size: number; changed: number }[] {
  return paths
    .flatMap((path) => [path, ...(ignoring(UNREADABLE, () => listIfPresent(path)) ?? []).map((n) => join(path, n))])
    .sort()
    .flatMap((path) => {
      const stats = ignoring(UNREADABLE, () => statSync(path, { throwIfNoEntry: false }));
      return stats?.isFile() ? { path, size: stats.size, changed: stats.mtimeMs } : [];
    });
}

export function isUnchanged({ paths, state }: Watched): boolean {
  return JSON.stringify(filesAt(paths)) === state;
}

/** Those of apt's settings that are set. */
async function readSettings(...keys: string[]): Promise<Map<string, string>> {
  const output = await runTool('apt-config', ['shell', ...keys.flatMap((key, at) => [`k${at}`, key])]);
  return new Map(
    [...output.matchAll(/^k(\d+)='(.+)'$/gm)].map(([, at, value = '']) => [
      keys[Number(at)] as string,
      value.replaceAll("'\\''", "'"),
    ]),
  );
}

async function askApt(apt: Apt): Promise<Priorities> {
  const [policy, paths] = await Promise.all([apt.policy(), apt.indexPathsByDescription()]).catch((error: unknown) => {
    throw cannot("apply the host's apt preferences", error);
  });
  const priorities: Priorities = { indexes: {}, versions: {} };
  for (const line of policy.split('\n')) {
    const [, ofIndex, description = ''] = /^ {0,3}(-?\d+) (.+)/.exec(line) ?? [];
    const [, name, version, ofVersion] = /^ {5}(\S+) -> (\S+) with priority (-?\d+)$/.exec(line) ?? [];
    const path = paths.get(description);
    if (path) priorities.indexes[path] = Number(ofIndex);
    if (name) priorities.versions[`${name}=${version}`] = Number(ofVersion);
  }
  return priorities;
}

/** After an update. The host's preferences are about the host's sources, so other sources have none. */
export async function startReadingPreferences(client: ArchiveClient): Promise<Preferences> {
  if (!(client instanceof Apt && client.isHost)) return { watched: { paths: [], state: '[]' }, priorities: undefined };
  const pinKeys = ['Dir::Etc::preferences/f', 'Dir::Etc::preferencesparts/d'];
  const pathKeys = [...pinKeys, 'Dir::Etc::main/f', 'Dir::Etc::parts/d'];
  const settings = await readSettings(...pathKeys, 'APT::Default-Release');
  const pathsOf = (keys: string[]): string[] => keys.flatMap((key) => settings.get(key) ?? []);
  const paths = [...pathsOf(pathKeys), ...(process.env.APT_CONFIG ? [process.env.APT_CONFIG] : [])];
  const watched = { paths, state: JSON.stringify(filesAt(paths)) };
  const hasAny = settings.has('APT::Default-Release') || filesAt(pathsOf(pinKeys)).some(({ size }) => size > 0);
  const priorities = hasAny ? askApt(client) : undefined;
  // The caller may fail before it waits for this.
  priorities?.catch(() => {});
  return { watched, priorities };
}

export function pinnedOutError(subject: string, { name, version }: Deb, canBeNamed = false): RopkgError {
  return new RopkgError('not-found', `${subject}: apt's preferences give ${name} ${version} a negative priority`, {
    hint: `${canBeNamed ? `ask for ${name}=${version}, or ` : ''}change the pin that \`apt-cache policy ${name}\` shows.`,
  });
}

/** The priority of a version as the index at `path` offers it. */
export function priorityOf(priorities: Priorities, path: string, name: string, version: string): number | undefined {
  const ofIndex = priorities.indexes[path];
  return ofIndex === NEVER ? NEVER : (priorities.versions[`${name}=${version}`] ?? ofIndex);
}
