/** Plans `run`, `shell` and shims: which view, which packages, which program, and for how long that holds. */
import { isUtf8 } from 'node:buffer';
import { basename, dirname, join } from 'node:path';
import { isDebugging } from '../../base/debug';
import { cannot, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { lazy } from '../../base/lazy';
import { fromBytes, toBytes } from '../../base/text/text';
import type { Command } from '../../sandbox/command';
import { enterView } from '../../sandbox/enter';
import type { FrontCall } from '../../sandbox/front-call';
import { kindAt, stampOf } from '../../sandbox/host-files';
import type { ViewKind } from '../../sandbox/views/layout';
import { isReplaced } from '../../sandbox/views/replaced';
import { currentGeneration, type Selection } from '../../store/generations';
import { mayLink } from '../../store/host-tools';
import { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';
import { deriveFiles } from '../../triggers/derive';
import type { Config } from '../config/config';
import { stateFolder } from '../config/data-folders';
import type { ProjectEnvironment } from '../config/environment';
import { findProjectFile, PROJECT_FILES, refusePassedOver } from '../config/projects';
import type { Context } from '../context';
import { lockPathOf } from '../lock/lock';
import type { Project } from '../operations/project';
import { recoverAfterBoot } from '../operations/recovery';
import { chooseShell, SHELL, type ShellChoice } from '../tasks/shell';
import { type Choice, type Chosen, choosePackages, findShell } from './choose';
import type { Sourcing } from './on-demand';
import type { RunSet } from './package-set';
import { lackingInterpreter } from './scripts';

const loadOperationsProject = lazy<typeof import('../operations/project')>(() => require('../operations/project'));
const loadInputDigests = lazy<typeof import('../lock/input-digests')>(() => require('../lock/input-digests'));
const loadAllow = lazy<typeof import('../profile/allow')>(() => require('../profile/allow'));
const loadProfilePlaces = lazy<typeof import('../profile/places')>(() => require('../profile/places'));
const loadKept = lazy<typeof import('../profile/kept')>(() => require('../profile/kept'));
const loadWrite = lazy<typeof import('../profile/write')>(() => require('../profile/write'));
const loadLanguages = lazy<typeof import('../profile/languages')>(() => require('../profile/languages'));
const loadPrompt = lazy<typeof import('../profile/prompt')>(() => require('../profile/prompt'));
const loadDistriStore = lazy<typeof import('./distri-store')>(() => require('./distri-store'));
const loadEnvironment = lazy<typeof import('../config/environment')>(() => require('../config/environment'));
const loadProjectStart = lazy<typeof import('./project-start')>(() => require('./project-start'));
const loadTask = lazy<typeof import('../tasks/task')>(() => require('../tasks/task'));
const loadAllowVariables = lazy<typeof import('../profile/allow-variables')>(() =>
  require('../profile/allow-variables'),
);

export interface RunOptions extends Omit<Sourcing, 'config'> {
  /** The words of -p, which are those of `add`. */
  packages: string[];
  /** The last of ropkg's arguments. Empty for a shell. */
  command: string[];
  /** How many of ropkg's arguments stand before the command. */
  commandAt: number;
  /** A `--` stood before the command, so its name is not a task's. */
  isPlainCommand?: boolean | undefined;
  /** Undefined for the project's, or else the packages' alone. */
  view: ViewKind | undefined;
  /** Whether to look for a project's file. */
  project: boolean;
  /** Fail where the project's lock would change. */
  locked?: boolean | undefined;
  /** Accept the packages of a store of distri's. */
  allowUnsigned?: boolean | undefined;
  /** For a shim, which belongs to this project or to the root. */
  shim?: { projectFile: string | undefined } | undefined;
}

/** The stamps of the files that a plan rests on. Each is taken before its file is read, unless planning writes it. */
class Stamps extends Map<string, string> {
  note(...paths: string[]): void {
    for (const path of paths.map(toBytes)) this.set(path, stampOf(path));
  }
}

function locateProject({ root, report }: Context, { project, shim }: RunOptions, cwd: string): string | undefined {
  if (shim || !project || !cwd) return shim?.projectFile;
  let folder = cwd;
  for (; !isUtf8(Buffer.from(folder, 'latin1')); folder = dirname(folder)) {
    if (!PROJECT_FILES.some((name) => kindAt(`${folder}/${name}`))) continue;
    throw new RopkgError('invalid', `the path of the project in ${fromBytes(folder)} is not UTF-8`, {
      hint: 'rename the folder, or add --no-project.',
    });
  }
  return findProjectFile(root, fromBytes(folder), report);
}

async function loadProject(
  context: Context,
  file: string,
  { shim, locked }: RunOptions,
  pins: Pins,
  stamps: Stamps,
): Promise<Project> {
  const { openProject } = loadOperationsProject();
  stamps.note(file);
  if (shim) {
    const { consentFile, requireAllowed } = loadAllow();
    stamps.note(consentFile(context.root, file));
    requireAllowed(context.root, file);
  }
  // An edit of a recipe or a .deb file must end the plan too.
  stamps.note(...loadInputDigests().inputPathsOfFile(file));
  const project = await openProject(context, file, pins, { locked });
  stamps.note(lockPathOf(file));
  return project;
}

function loadVariables(
  { root, report }: Context,
  config: Config,
  { shim }: RunOptions,
  stamps: Stamps,
): ProjectEnvironment {
  const { prepareEnvironment, missingFileWarnings } = loadEnvironment();
  stamps.note(...config.envFiles);
  const environment = prepareEnvironment(root, config);
  if (shim) {
    const { requireAllowedVariables, variablesConsentFile } = loadAllowVariables();
    stamps.note(variablesConsentFile(root, config.file.path));
    requireAllowedVariables(root, config.file.path, environment);
  }
  // The hook or `up` has said it already, and a warning would keep the plan from being used again.
  if (!shim && !process.env.ROPKG_SERVICE)
    for (const message of missingFileWarnings(environment)) report({ type: 'warning', message });
  return environment;
}

/** The folder of shims for a project or the generation, if the root has room for one. */
function prepareShims(
  root: Root,
  selection: Selection,
  projectFile: string | undefined,
  set: RunSet,
  stamps: Stamps,
): string | undefined {
  const { profilePath } = loadProfilePlaces();
  const { writeProfile } = loadWrite();
  writeProfile(root, selection, projectFile);
  if (mayLink(set.manifests, set.tops)) loadKept().keepLoaders(root, projectFile);
  const folder = join(profilePath(root, projectFile), 'bin');
  stamps.note(folder);
  return kindAt(toBytes(folder)) ? folder : undefined;
}

function shellCommand(
  root: Root,
  view: ViewKind,
  manifests: Manifest[],
  label: string,
): Pick<Command, 'program' | 'variables'> {
  const { promptedShell } = loadPrompt();
  const shell = view === 'host' ? process.env.SHELL || '/bin/sh' : (findShell(manifests) as string);
  const { args, env } = promptedShell(view === 'pure' ? undefined : root, shell, label);
  // ropkg means the same root inside its shell.
  return { program: { kind: 'words', words: [shell, ...args] }, variables: { ...env, ROPKG_ROOT: root.path } };
}

/** A project that names no view has its packages alone, where a script for the host's /bin/sh could not start. */
function viewFor({ view, command }: RunOptions, project: Project | undefined, root: Root, report: Report): ViewKind {
  const chosen = view ?? project?.config.view;
  const lacking = !chosen && project && lackingInterpreter(root, project.selection, command[0]);
  if (!lacking) return chosen ?? 'packages';
  const advice = `add \`view = "host"\` to ${project.config.file.path} to make that the rule`;
  report({
    type: 'warning',
    message: `no package has ${lacking}, so ${command[0]} runs with the host's tools; ${advice}`,
  });
  return 'host';
}

/** A name that nothing has may be a mistyped task. */
async function chooseForCommand(context: Context, choice: Choice, pins: Pins): Promise<Chosen> {
  try {
    return await choosePackages(context, choice, pins);
  } catch (error) {
    const { config, packages, command } = choice;
    const [name = '/'] = command;
    const isUnknown = error instanceof RopkgError && error.code === 'not-found' && packages.length === 0;
    throw isUnknown && config?.tasks.size && !name.includes('/')
      ? loadTask().orUnknownTask(error, config, name)
      : error;
  }
}

export async function run(given: Context, front: FrontCall, options: RunOptions): Promise<void> {
  let hasWarned = false;
  const report: Report = (event) => {
    hasWarned ||= event.type === 'warning';
    given.report(event);
  };
  const context = { ...given, report };
  const { root } = context;
  const { command, commandAt, shim } = options;
  await recoverAfterBoot(context);
  const stamps = new Stamps();
  stamps.note(join(root.state, 'current'));
  // Its suite and repositories say what a word of -p means.
  if (options.packages.length > 0) stamps.note(root.systemFile);
  const generation = currentGeneration(root);
  const pins = new Pins(root);
  if (options.allowUnsigned || generation.packages.length === 0)
    await loadDistriStore().acceptDistriStore(context, options.allowUnsigned ?? false);
  const file = locateProject(context, options, front.request.cwd);
  if (options.locked && file === undefined && options.project)
    refusePassedOver(root, fromBytes(front.request.cwd || '/'));
  if (options.locked && file === undefined)
    throw new RopkgError('not-found', '--locked needs a project, and none is in use here', {
      hint: 'run it in a folder with a ropkg.toml, or leave out --locked.',
    });
  const project = file === undefined ? undefined : await loadProject(context, file, options, pins, stamps);
  const environment = project && loadVariables(context, project.config, options, stamps);
  const [name = '', ...rest] = command;
  const isTask = !options.isPlainCommand && project?.config.tasks.has(name);
  const task = project && isTask ? loadTask().startOfTask(root, project.config, command, commandAt) : undefined;
  const ownProgram =
    file && environment && !task ? loadProjectStart().findOnProjectPath(root, file, environment, name) : undefined;
  // The packages are chosen for the program that will really start.
  const starts = task ? [SHELL] : ownProgram ? [ownProgram, ...rest] : command;
  const { view, packages }: ShellChoice =
    project && task
      ? chooseShell(context, project, options)
      : { view: viewFor({ ...options, command: starts }, project, root, report), packages: [] };
  const choice = {
    ...options,
    command: starts,
    packages: [...options.packages, ...packages],
    generation,
    project: project?.selection,
    config: project?.config,
    host: view === 'host',
  };
  const { set, guests, alternatives, isBaseAlone, dependsOnArguments } = await chooseForCommand(context, choice, pins);
  const { manifests, tops, isLazy } = set;
  const derived = await deriveFiles(root, manifests, report, { lazy: isLazy });
  stamps.note(root.images, root.derived);

  const [program = ''] = starts;
  const isShell = command.length === 0 && !shim;
  const start: Pick<Command, 'program' | 'variables'> = isShell
    ? shellCommand(root, view, manifests, file ? basename(dirname(file)) : 'ropkg')
    : (task ?? {
        program: shim ? { kind: 'shim' } : { kind: 'given', first: commandAt, name: program },
        variables: {},
      });
  const shell = view === 'host' ? undefined : findShell(manifests);
  const dependsOnFile = project !== undefined && !project.config.view && program.includes('/') && !isReplaced(program);
  const variables = environment ? loadProjectStart().decidingVariables(environment, front.request) : [];
  // A plan must not outlive the data folder that was made for it. That lies in this one, whose entries seldom change.
  if (project && (task || environment?.usesState)) stamps.note(dirname(stateFolder(root, project.config.file.path)));
  const isReusable = !(
    isShell ||
    hasWarned ||
    dependsOnArguments ||
    dependsOnFile ||
    variables === undefined ||
    task?.takesArguments === false ||
    options.lazy ||
    options.only ||
    options.allowUnsigned ||
    isDebugging()
  );
  const searched = options.project && !shim ? { names: [...PROJECT_FILES], file: file && toBytes(file) } : undefined;
  const shims =
    view === 'host' && isBaseAlone
      ? prepareShims(root, project?.selection ?? generation, file, set, stamps)
      : undefined;
  const entry = {
    view,
    program: start.program,
    variables: { ...task?.variables, ...environment?.variables, ...environment?.marks, ...(!task && start.variables) },
    path: [...(environment?.path ?? []), ...(shims ? loadProfilePlaces().installedCommands(dirname(shims)) : [])],
    folder: task?.folder,
    runFolders: project && loadProjectStart().prepareRunFolder(root, project.config),
    shell: shell && `/usr/bin/${shell}`,
    shims,
    links: shims === undefined ? undefined : loadLanguages().settingsLinks(dirname(shims), manifests),
    packages: { packages: [...tops], guests, alternatives, lazy: isLazy },
    derived,
    manifests,
    commands: set.askedCommands(),
    pins,
    isProject: project !== undefined,
    reuse: isReusable ? { stamps, argumentCount: shim ? 0 : commandAt + 1, project: searched, variables } : undefined,
  };
  await enterView(root, front, entry, report).catch((error: unknown) => {
    throw cannot(isShell ? 'open a shell' : `run ${command[0] ?? 'the command'}`, error);
  });
}
