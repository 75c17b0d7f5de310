/** Ways in which ropkg starts itself, and a shell asks it for completions. They are no verbs: users never type them. */
import { RopkgError } from '../base/errors';
import { lazy } from '../base/lazy';
import { Supervisor } from '../base/process/supervisor';
import { SYSTEM_HOOKS } from '../machine/live/switched';
import { Root } from '../store/root';
import { printLines, write } from './output';
import { createReporter, reportFailure } from './reporter';
import { tuneForServing } from './tuning';

const loadBoot = lazy<typeof import('../machine/live/boot')>(() => require('../machine/live/boot'));
const loadServer = lazy<typeof import('../sandbox/daemon/server')>(() => require('../sandbox/daemon/server'));
const loadSupplier = lazy<typeof import('../fuse/lazy/supplier')>(() => require('../fuse/lazy/supplier'));
const loadProviders = lazy<typeof import('../system/query/providers')>(() => require('../system/query/providers'));
const loadGenerations = lazy<typeof import('../store/generations')>(() => require('../store/generations'));
const loadContext = lazy<typeof import('../system/context')>(() => require('../system/context'));
const loadActivate = lazy<typeof import('../machine/live/activate')>(() => require('../machine/live/activate'));
const loadHandOver = lazy<typeof import('../machine/live/hand-over')>(() => require('../machine/live/hand-over'));
const loadTrial = lazy<typeof import('../machine/live/trial')>(() => require('../machine/live/trial'));
const loadUnconfirmed = lazy<typeof import('../machine/live/unconfirmed')>(() =>
  require('../machine/live/unconfirmed'),
);
const loadSetUp = lazy<typeof import('../machine/live/set-up')>(() => require('../machine/live/set-up'));
const loadVerbsRun = lazy<typeof import('./verbs/run')>(() => require('./verbs/run'));
const loadServices = lazy<typeof import('./verbs/services')>(() => require('./verbs/services'));
const loadTaskProcess = lazy<typeof import('../system/on-demand/task-process')>(() =>
  require('../system/on-demand/task-process'),
);
const loadDeployed = lazy<typeof import('./deployed')>(() => require('./deployed'));
const loadGuest = lazy<typeof import('../pack/vm/guest')>(() => require('../pack/vm/guest'));
const loadCandidates = lazy<typeof import('./completion/candidates')>(() => require('./completion/candidates'));

async function serveSystem([chosen]: string[]): Promise<void> {
  const { serveSystem: serve } = loadBoot();
  // Every program on the machine is served from here, so no signal ends it but SIGKILL, after which the supervisor starts it again.
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR1']) process.on(signal, () => {});
  const report = createReporter();
  process.on('uncaughtException', (error) => report({ type: 'warning', message: String(error.stack) }));
  const supervisor = new Supervisor();
  const mount = await serve(new Root('/'), Number(chosen) || undefined, supervisor, report);
  tuneForServing();
  if (!supervisor.isResuming) printLines(['ready']);
  await mount.ended;
  supervisor.finish();
}

/** sandbox/daemon/starting.ts starts this, with its socket as descriptor 3. */
async function serveViews([path = '', kind, idleSeconds]: string[]): Promise<void> {
  const { ViewDaemon } = loadServer();
  const root = new Root(path);
  const report = createReporter();
  const lazy = kind === 'lazy' ? loadSupplier() : undefined;
  const supervisor = new Supervisor();
  const daemon = await ViewDaemon.start(root, {
    supervisor,
    socket: 3,
    idleTime: kind === 'resident' ? Number(idleSeconds) * 1000 : undefined,
    supplier: lazy && new lazy.LazySupplier(root, report),
    report,
  });
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => daemon.retire());
  // A short command is over by then, and does not pay for it.
  setTimeout(tuneForServing, 100).unref();
  await daemon.ended;
  supervisor.finish();
}

/** For a shell's command-not-found handler, whose status is 127. */
async function explainNotFound([command = '']: string[]): Promise<number> {
  const { notOnPath } = loadProviders();
  const { currentGeneration } = loadGenerations();
  const { skipAfterSwitch } = loadContext();
  try {
    if (command === '') throw new RopkgError('usage', '--not-found needs the name of a command');
    const context = { root: Root.choose(undefined), report: createReporter(), afterSwitch: skipAfterSwitch };
    reportFailure(await notOnPath(context, currentGeneration(context.root), command), false);
  } catch (error) {
    reportFailure(error, false);
  }
  return 127;
}

/** The ropkg of the generation before starts this. */
function activate(): Promise<void> {
  const { takeOver } = loadHandOver();
  return takeOver(
    (report) => loadActivate().activateHere(new Root('/'), report),
    (line) => printLines([line]),
  );
}

/** ropkg-boot.service. It also finishes what a command was cut off in. */
async function booted(): Promise<void> {
  const root = new Root('/');
  loadTrial().passTrial(root);
  await loadActivate().activate(root, createReporter());
}

function awaitConfirmation([pid]: string[]): Promise<void> {
  const { runTimer } = loadUnconfirmed();
  return runTimer({ root: new Root('/'), report: createReporter(), ...SYSTEM_HOOKS }, Number(pid));
}

export const INTERNAL: Record<string, (args: string[]) => Promise<number> | Promise<void>> = {
  '--not-found': explainNotFound,
  '--serve-views': serveViews,
  '--shim': (args) => loadVerbsRun().shim(args),
  '--keep-service': (args) => loadServices().keepService(args),
  '--mirror-tasks': ([setup = '']) => loadTaskProcess().doTasks(JSON.parse(setup), (line) => write(1, `${line}\n`)),
  '--set-up': () => loadSetUp().setUpAtBoot(new Root('/'), createReporter()),
  '--retry-set-ups': async () => Number(!(await loadSetUp().retrySetUps(new Root('/'), createReporter()))),
  '--serve-system': serveSystem,
  '--activate': activate,
  '--booted': booted,
  '--await-confirmation': awaitConfirmation,
  '--take-deploy': () => loadDeployed().take(),
  '--conclude-deploy': (args) => loadDeployed().conclude(args),
  '--vm-command': () => loadGuest().runCommand(),
  '--complete': async (words) => printLines(await loadCandidates().complete(words)),
};
