/** `up`, `down` and `services`. */
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { native } from '../../base/native';
import { send } from '../../base/process/messages';
import { plain } from '../../base/text/text';
import { Root } from '../../store/root';
import { stateFolder } from '../../system/config/data-folders';
import { requireProject } from '../../system/config/projects';
import { downEverywhere, down as downProject } from '../../system/services/down';
import { requireKnown, requireProjectOfServices, serviceNames, stateOfService } from '../../system/services/list';
import { ServiceFolder, tailOf } from '../../system/services/records';
import type { UpResult } from '../../system/services/up';
import { type Call, parseDuration, parseInteger } from '../call';
import { printJson, printLines, table } from '../output';

const loadUp = lazy<typeof import('../../system/services/up')>(() => require('../../system/services/up'));
const loadKeeper = lazy<typeof import('../../system/services/keeper')>(() => require('../../system/services/keeper'));

const MAX_TIMEOUT_SECONDS = 86_400;
const SOCKET_TO_UP = 3;
const DEFAULT_LOG_LINES = 100;

/** A bare number is seconds, as in the file. */
function parseTimeout(text: string): number {
  const seconds = parseDuration('--timeout', /^\s*\d+\s*$/.test(text) ? `${text.trim()}s` : text) / 1000;
  if (seconds >= 1 && seconds <= MAX_TIMEOUT_SECONDS) return seconds;
  throw new RopkgError('usage', `--timeout must be between 1s and 1d, not ${text}`);
}

function describeStart({ name, action }: UpResult, dryRun: boolean): string {
  if (action === 'kept') return `${name} is already running`;
  if (action === 'started') return `${dryRun ? 'Would start' : 'Started'} ${name}`;
  return `${dryRun ? 'Would restart' : 'Restarted'} ${name}`;
}

export async function up(call: Call<{ timeout?: string; setup?: boolean; locked?: boolean }>): Promise<void> {
  const { root, report, args, options, json, dryRun = false } = call;
  const timeout = options.timeout === undefined ? undefined : parseTimeout(options.timeout);
  const project = requireProject(root, report);
  const services: UpResult[] = [];
  await loadUp().up(call, project, { ...options, names: args, timeout }, (result) => {
    services.push(result);
    if (!json) printLines([describeStart(result, dryRun)]);
  });
  if (json) printJson({ project, state: stateFolder(root, project), services, dryRun });
}

export async function down(call: Call<{ all?: boolean; deleteState?: boolean }>): Promise<void> {
  const { root, args, json, dryRun = false } = call;
  const { all, deleteState } = call.options;
  if (all && (args.length > 0 || deleteState))
    throw new RopkgError('usage', '--all goes with neither the name of a service nor --delete-state');
  if (deleteState && args.length > 0)
    throw new RopkgError('usage', '--delete-state takes no name: all services of a project share its data folder');
  const project = all ? undefined : requireProjectOfServices(call);
  const stopped = await (project ? downProject(call, project, args, deleteState) : downEverywhere(call));
  const deleted = project && deleteState ? stateFolder(root, project) : null;
  if (json) return printJson({ stopped, deleted, dryRun });
  const lines = stopped.map(
    (each) => `${dryRun ? 'Would stop' : 'Stopped'} ${each.name}${all ? ` of ${each.project}` : ''}`,
  );
  if (lines.length === 0) lines.push('Nothing to stop');
  if (deleted) lines.push(`${dryRun ? 'Would delete' : 'Deleted'} ${deleted}`);
  printLines(lines.map(plain));
}

export function services(call: Call<{ logs?: boolean; lines?: string }>): void {
  const { root, args, options, json } = call;
  const count = options.lines === undefined ? DEFAULT_LOG_LINES : parseInteger('--lines', options.lines, 1);
  const showsLogs = options.logs || options.lines !== undefined;
  const project = requireProjectOfServices(call);
  const known = serviceNames(call, project);
  requireKnown(project, args, known);
  const chosen = known.filter((name) => args.length === 0 || args.includes(name));
  const states = chosen.map((name) => stateOfService(call, project, name));
  const state = stateFolder(root, project);
  if (json) {
    const withLogs = states.map((each) => ({ ...each, ...(showsLogs && { output: tailOf(each.log, count) }) }));
    return printJson({ project, state, services: withLogs });
  }
  if (showsLogs) {
    const label = (name: string): string => (states.length > 1 ? `${name} | ` : '');
    const lines = states.flatMap(({ name, log }) => tailOf(log, count).map((line) => label(name) + line));
    return printLines(lines.map((line) => plain(line.replaceAll('\t', '  '))));
  }
  const rows = states.map(({ name, state, pid, reason, log }) => [
    name,
    state,
    reason ?? (pid ? `pid ${pid}` : ''),
    log,
  ]);
  printLines([...(rows.length > 0 ? table(rows) : ['No services']), plain(`\${STATE} is ${state}`)]);
}

/** system/services/up.ts starts this, and holds the other end of a socket until the service is ready. */
export async function keepService([rootPath = '', path = '']: string[]): Promise<void> {
  const folder = new ServiceFolder(path);
  const order = folder.readOrder();
  if (!order) throw new RopkgError('not-found', `${path} has no service to start`);
  const { Keeper } = loadKeeper();
  const keeper = new Keeper(new Root(rootPath), folder, order);
  send(SOCKET_TO_UP, ['begun']);
  const watcher = native().watch(SOCKET_TO_UP, () => {
    native().unwatch(watcher);
    keeper.abandonStart();
  });
  await keeper.keep();
}
