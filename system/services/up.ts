/** Starts a project's services, one after the other, each under a keeper of its own. */
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { ifPresent, makeFolder, readIfPresent, removeFile } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { nativeFile } from '../../base/home';
import { socketPair } from '../../base/native';
import { receive } from '../../base/process/messages';
import { startDetached } from '../../sandbox/daemon/starting';
import { type Pins, withPins } from '../../store/locking';
import { readConfig } from '../config/config';
import { makePrivateFolder, servicesFolder, stateFolder } from '../config/data-folders';
import { missingFileWarnings, projectEnvironment } from '../config/environment';
import type { Service } from '../config/project-keys';
import type { Context } from '../context';
import { changeProject, openProject, type Project, type ProjectChange } from '../operations/project';
import { requireAllowed } from '../profile/allow';
import { requireAllowedVariables } from '../profile/allow-variables';
import { chooseShell } from '../tasks/shell';
import { stopService, withServicesLock } from './down';
import { startError } from './failures';
import { folderOfService, requireKnown, type ServiceState, serviceNames, stateOfService } from './list';
import { waitUntil } from './processes';
import { currentBoot, isActive, type Order, SERVICE_VARIABLE, type ServiceFolder, type Started } from './records';

/** For Node to start on a busy machine. */
const KEEPER_PATIENCE_MS = 60_000;

export interface UpOptions {
  /** Empty for all. */
  names: string[];
  /** In seconds, in place of each service's own. */
  timeout?: number | undefined;
  /** Run each setup, even if it has run. */
  setup?: boolean | undefined;
  locked?: boolean | undefined;
}

export interface UpResult extends ServiceState {
  action: 'started' | 'restarted' | 'kept';
}

interface Start extends Started, Pick<UpResult, 'action'> {
  /** To a keeper that this process has started. Closing it before the service is ready gives the start up. */
  socket?: number;
}

/** What all services of the project are started from. */
interface Basis {
  projectFile: string;
  launcher: string[];
  /** The packages, the view, the variables and the folders of commands. */
  inputs: unknown;
}

function basisOf(context: Context, project: Project, { locked }: UpOptions): Basis {
  const { root, report } = context;
  const { config, selection } = project;
  const environment = projectEnvironment(root, config);
  requireAllowedVariables(root, config.file.path, environment);
  for (const message of missingFileWarnings(environment)) report({ type: 'warning', message });
  const { view, packages } = chooseShell(context, project, { locked });
  const flags = [...(view === 'host' ? ['--host'] : []), ...packages.flatMap((name) => ['-p', name])];
  const fullNames = selection.packages.map(({ fullName }) => fullName).sort();
  return {
    projectFile: config.file.path,
    launcher: [nativeFile('ropkg'), '--root', root.path, 'run', ...flags, '--'],
    inputs: [fullNames, selection.alternatives, flags, Object.entries(environment.variables).sort(), environment.path],
  };
}

function orderFor(context: Context, basis: Basis, name: string, service: Service, options: UpOptions): Order {
  const { projectFile, launcher, inputs } = basis;
  // It lies among the data, so it goes when those are deleted.
  const setupMark = join(stateFolder(context.root, projectFile), '.set-up', name);
  const done = options.setup ? undefined : readIfPresent(setupMark);
  if (done !== undefined && service.setup !== undefined && done !== service.setup) {
    const message = `the setup of ${name} has changed since it ran; \`ropkg up --setup ${name}\` runs it again`;
    context.report({ type: 'warning', message });
  }
  const setup = done === undefined ? service.setup : undefined;
  return {
    format: 1,
    id: randomUUID(),
    boot: currentBoot(),
    name,
    projectFile,
    digest: sha256(JSON.stringify([service.command, service.ready, service['stop-timeout'], inputs])),
    service: { ...service, setup, timeout: options.timeout ?? service.timeout },
    setupMark,
    launcher,
  };
}

/** Resolves to the socket, once the keeper has written a status. */
async function startKeeper({ root }: Context, folder: ServiceFolder, order: Order): Promise<number> {
  makePrivateFolder(stateFolder(root, order.projectFile));
  makePrivateFolder(servicesFolder(root, order.projectFile));
  makeFolder(folder.path);
  if (order.service.setup !== undefined) removeFile(order.setupMark);
  ifPresent(() => renameSync(folder.log, `${folder.log}.old`));
  folder.writeOrder(order);
  const log = openSync(folder.log, 'a');
  const { ours, theirs } = socketPair('messages');
  const environment = { ...process.env, [SERVICE_VARIABLE]: order.id };
  startDetached(['--keep-service', root.path, folder.path], environment, log, theirs);
  closeSync(log);
  await receive(ours, KEEPER_PATIENCE_MS);
  return ours;
}

/** The caller holds the lock. A service that another `up` is starting at this moment is kept. */
async function startIfNeeded(context: Context, order: Order, { setup }: UpOptions): Promise<Start> {
  const folder = folderOfService(context, order.projectFile, order.name);
  const old = folder.readOrder();
  const status = old && folder.readStatus(old);
  const isUp = status !== undefined && isActive(status);
  const needsSetup = order.service.setup !== undefined && (setup || status?.state === 'running');
  if (old && isUp && old.digest === order.digest && !needsSetup) return { folder, order: old, action: 'kept' };
  const action = isUp ? 'restarted' : 'started';
  if (context.dryRun) return { folder, order, action };
  if (old) await stopService({ folder, order: old });
  return { folder, order, action, socket: await startKeeper(context, folder, order) };
}

/** The keeper enforces the time limits. No lock is held, so `down` can cut this short. */
async function awaitRunning(started: Started): Promise<void> {
  const { folder, order } = started;
  const isSettled = (): boolean => {
    const status = folder.readStatus(order);
    return !status || status.state === 'running' || !isActive(status);
  };
  await waitUntil(isSettled, Number.POSITIVE_INFINITY);
  const status = folder.readStatus(order);
  if (status?.state !== 'running') throw startError(started, status);
}

/** A dry run writes no lock. */
async function loadProject(context: Context, projectFile: string, pins: Pins, { locked }: UpOptions): Promise<Project> {
  if (!context.dryRun) return openProject(context, projectFile, pins, { locked });
  const config = readConfig(projectFile);
  const change: ProjectChange = { text: config.file.text, how: { kind: locked ? 'locked' : 'keep' } };
  const { after } = await changeProject(context, projectFile, async () => change);
  return { config, selection: after };
}

function warnOfOtherAnswer({ report }: Context, { folder, order, action }: Start): void {
  if (action === 'kept' || !folder.readStatus(order)?.wasReadyBefore) return;
  const message = `the \`ready\` of ${order.name} succeeded before it was started, so another process may be answering`;
  report({ type: 'warning', message });
}

function warnOfRemoved(context: Context, { config }: Project): void {
  for (const name of serviceNames(context, config.file.path).filter((each) => !config.services.has(each))) {
    const message = `${name} is running, but no longer in ${config.file.path}; \`ropkg down ${name}\` stops it`;
    context.report({ type: 'warning', message });
  }
}

/** `onReady` is told of each service as soon as it is ready. If one fails, those before it keep running. */
export function up(
  context: Context,
  projectFile: string,
  options: UpOptions,
  onReady: (result: UpResult) => void,
): Promise<void> {
  const { root } = context;
  requireAllowed(root, projectFile);
  const known = [...readConfig(projectFile).services.keys()];
  requireKnown(projectFile, options.names, known);
  if (known.length === 0) {
    throw new RopkgError('not-found', `${projectFile} has no services`, {
      hint: 'add a table such as [services.db], with the key `command`.',
    });
  }
  return withPins(root, async (pins) => {
    const project = await loadProject(context, projectFile, pins, options);
    requireAllowed(root, projectFile, project.config.file.text);
    const basis = basisOf(context, project, options);
    warnOfRemoved(context, project);
    const all: Started[] = [];
    for (const [name, service] of project.config.services) {
      if (options.names.length > 0 && !options.names.includes(name)) continue;
      const start = (): Promise<Start> =>
        startIfNeeded(context, orderFor(context, basis, name, service, options), options);
      const started = await (context.dryRun ? start() : withServicesLock(root, projectFile, start));
      if (!context.dryRun) {
        await awaitRunning(started);
        if (started.socket !== undefined) closeSync(started.socket);
        warnOfOtherAnswer(context, started);
        all.push(started);
      }
      onReady({ ...stateOfService(context, projectFile, name), action: started.action });
    }
    // An earlier one may have ended while the later ones were starting.
    for (const started of all) await awaitRunning(started);
  });
}
