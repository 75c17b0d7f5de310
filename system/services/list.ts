/** The services of a project: those that its file has, and those that were started and may have left it since. */
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ignoring, RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import { readConfig } from '../config/config';
import { servicesFolder } from '../config/data-folders';
import { findCurrentProject, PROJECT_FILES, requireProject } from '../config/projects';
import type { Context } from '../context';
import { describeFailure } from './failures';
import { isActive, listStarted, ServiceFolder, type Status } from './records';

export interface ServiceState {
  name: string;
  state: Status['state'];
  /** Of its command, while that is starting or running. One that daemonizes has others. */
  pid: number | null;
  /** When it got into this state. */
  since: string | null;
  /** Why it has failed. */
  reason: string | null;
  log: string;
}

export function requireKnown(projectFile: string, names: string[], known: string[]): void {
  const unknown = names.find((name) => !known.includes(name));
  if (unknown === undefined) return;
  const all = known.length > 0 ? `its services are ${known.join(', ')}.` : 'it has no [services].';
  throw new RopkgError('not-found', `${projectFile} has no service ${unknown}`, {
    hint: [didYouMean(unknown, known), all].filter(Boolean).join(' '),
  });
}

/** The working folder's project, even if its file has been deleted since a service was started. */
export function requireProjectOfServices({ root, report }: Context): string {
  const found = findCurrentProject(root, () => {});
  const start = ignoring(['ENOENT'], () => process.cwd()) ?? '/';
  for (let folder = start; folder !== dirname(found ?? '/'); folder = dirname(folder)) {
    const deleted = PROJECT_FILES.map((name) => join(folder, name)).filter((path) => !existsSync(path));
    const used = deleted.find((path) => existsSync(servicesFolder(root, path)));
    if (used) return used;
  }
  return found ?? requireProject(root, report, start);
}

/** In the file's order, then the others. A file that cannot be read only gets a warning. */
export function serviceNames({ root, report }: Context, projectFile: string): string[] {
  const started = listStarted(servicesFolder(root, projectFile));
  try {
    const running = started.filter(({ folder, order }) => folder.findProcesses(order).length > 0);
    return [...new Set([...readConfig(projectFile).services.keys(), ...running.map(({ order }) => order.name)])];
  } catch (error) {
    if (!(error instanceof RopkgError)) throw error;
    report({ type: 'warning', message: `going by the services that were started, since ${error.message}` });
    return started.map(({ order }) => order.name);
  }
}

export function folderOfService({ root }: Context, projectFile: string, name: string): ServiceFolder {
  return new ServiceFolder(join(servicesFolder(root, projectFile), name));
}

export function stateOfService(context: Context, projectFile: string, name: string): ServiceState {
  const folder = folderOfService(context, projectFile, name);
  const order = folder.readOrder();
  const status = order && folder.readStatus(order);
  return {
    name,
    state: status?.state ?? 'stopped',
    pid: (status && isActive(status) && status.pid) || null,
    since: status?.since ?? null,
    reason: order && status?.failure ? describeFailure(status.failure, order) : null,
    log: folder.log,
  };
}
