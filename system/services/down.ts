/** Stops services. It goes by their records alone, and so needs neither the project's file nor consent. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { CANNOT_WRITE, ignoring, RopkgError } from '../../base/errors';
import { listIfPresent, removeTree } from '../../base/fs/files';
import { oneAtATime } from '../../store/locking';
import type { Root } from '../../store/root';
import { allServicesFolder, servicesFolder, stateFolder } from '../config/data-folders';
import type { Context } from '../context';
import { requireKnown, serviceNames } from './list';
import { endProcesses, isAlive, KILL_PATIENCE_MS, signalProcess, waitUntil } from './processes';
import { listStarted, type Started } from './records';

export interface Stopped {
  project: string;
  name: string;
}

/** Only one process at a time starts or stops a project's services. */
export function withServicesLock<Result>(root: Root, projectFile: string, job: () => Promise<Result>): Promise<Result> {
  return oneAtATime(root, servicesFolder(root, projectFile).slice(root.state.length), job);
}

/** The caller holds the lock. Resolves to whether anything was running. */
export async function stopService({ folder, order }: Started): Promise<boolean> {
  const wasRunning = folder.findProcesses(order).length > 0;
  const status = folder.readStatus(order);
  const graceMs = order.service['stop-timeout'] * 1000;
  const keeper = wasRunning && status && isAlive(status.keeper) ? status.keeper : undefined;
  if (keeper) {
    signalProcess(keeper, 'SIGTERM');
    signalProcess(keeper, 'SIGCONT');
    await waitUntil(() => !isAlive(keeper), graceMs + 2 * KILL_PATIENCE_MS);
  }
  // A keeper that was killed has left its processes behind.
  const left = await endProcesses(() => folder.findProcesses(order), keeper ? 0 : graceMs);
  if (left.length > 0) {
    const pids = left.map(({ pid }) => pid).join(', ');
    throw new RopkgError('system', `cannot stop the service ${order.name}: SIGKILL did not end process ${pids}`, {
      hint: 'it may run as another user, or wait for a disk that does not answer.',
    });
  }
  if (status && status.state !== 'stopped') {
    const since = new Date().toISOString();
    ignoring(CANNOT_WRITE, () => folder.writeStatus({ ...status, state: 'stopped', failure: undefined, since }));
  }
  return wasRunning;
}

/** The one that was started last stops first, since it may use the others. One that cannot be stopped spares no other. */
async function stopInTurn({ dryRun }: Context, services: Started[]): Promise<Stopped[]> {
  const stopped: Stopped[] = [];
  const errors: unknown[] = [];
  const startOf = ({ folder, order }: Started): number => folder.readStatus(order)?.keeper.started ?? 0;
  for (const each of [...services].sort((a, b) => startOf(b) - startOf(a))) {
    const { folder, order } = each;
    try {
      const wasRunning = dryRun ? folder.findProcesses(order).length > 0 : await stopService(each);
      if (wasRunning) stopped.push({ project: order.projectFile, name: order.name });
    } catch (error) {
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
  return stopped;
}

/** With no names, all of the project's. `deleteState` also deletes ${STATE}, so that each setup runs again. */
export async function down(
  context: Context,
  projectFile: string,
  names: string[],
  deleteState = false,
): Promise<Stopped[]> {
  const { root, dryRun } = context;
  const folder = servicesFolder(root, projectFile);
  const state = stateFolder(root, projectFile);
  const wasStarted = (name: string): boolean => listStarted(folder).some(({ order }) => order.name === name);
  const others = names.filter((name) => !wasStarted(name));
  if (others.length > 0) requireKnown(projectFile, others, serviceNames(context, projectFile));
  const stop = async (): Promise<Stopped[]> => {
    const chosen = listStarted(folder).filter(({ order }) => names.length === 0 || names.includes(order.name));
    const stopped = await stopInTurn(context, chosen);
    if (deleteState && !dryRun) removeTree(state);
    return stopped;
  };
  const hasNothing = !existsSync(folder) && !existsSync(state);
  return dryRun || hasNothing ? stop() : withServicesLock(root, projectFile, stop);
}

/** Of every project in the root, also one whose folder has been renamed or deleted. */
export async function downEverywhere(context: Context): Promise<Stopped[]> {
  const { root, dryRun } = context;
  const stopped: Stopped[] = [];
  for (const key of listIfPresent(allServicesFolder(root))) {
    const folder = join(allServicesFolder(root), key);
    const projectFile = listStarted(folder)[0]?.order.projectFile;
    if (projectFile === undefined) continue;
    const stop = (): Promise<Stopped[]> => stopInTurn(context, listStarted(folder));
    stopped.push(...(await (dryRun ? stop() : withServicesLock(root, projectFile, stop))));
  }
  return stopped;
}
