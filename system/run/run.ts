/** Decides which packages `run` and `shell` see, and enters their sandbox. */
import { RopkgError } from '../../base/errors';
import { deriveFiles } from '../../sandbox/derive';
import { enterSandbox, findShell } from '../../sandbox/enter';
import { currentGeneration, type Generation, NO_GENERATION, type Selection } from '../../store/generations';
import { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { matches, parseQuery, type Query } from '../../store/names';
import { findProjectFile } from '../config/projects';
import type { Context } from '../context';
import type { Project } from '../operations/project';
import { recoverAfterBoot } from '../operations/recovery';
import { findLocal } from '../query/lookup';
import { findProvider, noProvider, providerIn } from '../query/providers';
import type { Sourcing } from './on-demand';
import { RunSet } from './package-set';

export interface RunOptions extends Sourcing {
  /** Queries, as given with -p. */
  packages: string[];
  /** Empty for a shell. */
  command: string[];
  pure: boolean;
  /** Whether to look for a project's file. */
  project: boolean;
}

interface Job {
  context: Context;
  options: RunOptions;
  generation: Generation;
  pins: Pins;
  set: RunSet;
}

const unselected = (): typeof import('./on-demand') => require('./on-demand');
const askedIn = ({ requests }: Selection): string[] => requests.map((request) => request.fullName);

/** What the store lacks comes from the repositories, without being selected. */
async function addPackages({ context, options, generation, pins, set }: Job, base: Selection): Promise<void> {
  const find = (query: Query): string | undefined => {
    const selection = [base, generation].find(({ packages }) => packages.some((each) => matches(query, each)));
    return findLocal(context.root, selection ?? NO_GENERATION, query)?.fullName;
  };
  const queries = options.packages.map(parseQuery);
  const found = queries.map(find);
  await set.add(found.filter((fullName) => fullName !== undefined));
  const lacking = queries.filter((_, index) => !found[index]);
  if (lacking.length > 0)
    await set.add(await unselected().obtainPackages(context, lacking, options, pins), options.lazy);
}

async function addShell({ context, generation, set }: Job): Promise<void> {
  const names = [process.env.SHELL?.split('/').at(-1) ?? '', 'bash', 'sh'];
  const shell = names.map((name) => findProvider(context.root, generation, name)).find(Boolean);
  if (shell) return set.add([shell]);
  throw new RopkgError('not-found', 'cannot open a shell: no installed package provides one', {
    hint: 'run `ropkg import bash coreutils`.',
  });
}

async function addProvider({ context, options, generation, pins, set }: Job, program: string): Promise<void> {
  const local = findProvider(context.root, generation, program);
  if (local) return set.add([local]);
  const remote = program.includes('/') ? [] : await unselected().obtainCommand(context, program, options, pins);
  if (remote.length === 0) throw noProvider(context.root, generation, program);
  return set.add(remote, true);
}

function isDebugger({ commands }: Manifest): boolean {
  return commands.some((command) => /^(gdb(-multiarch)?|lldb(-\d+)?|valgrind|perf|eu-stack)$/.test(command));
}

async function addSymbols({ context, options, generation, pins, set }: Job): Promise<void> {
  // `run gdb --args hello` names the program to debug only among its arguments.
  const words = options.packages.length > 0 ? [] : options.command.slice(1);
  const subjects = words.filter((word) => /^(\/usr\/bin\/)?\w[\w.+-]*$/.test(word));
  await set.add(subjects.flatMap((word) => providerIn(context.root, generation, word.replace(/.*\//, '')) ?? []));
  const { manifests, tops } = set;
  const closure = new Set(
    manifests.filter((each) => tops.has(each.fullName) && !isDebugger(each)).flatMap((each) => each.closure),
  );
  const { findDebugImages }: typeof import('./debug-symbols') = require('./debug-symbols');
  const debugged = manifests.filter((each) => closure.has(each.fullName));
  await set.add(await findDebugImages(context, generation, debugged, pins, options.only), true);
}

function findProject(context: Context, pins: Pins): Promise<Project> | undefined {
  const file = findProjectFile(context.root, process.cwd(), context.report);
  return file === undefined
    ? undefined
    : (require('../operations/project') as typeof import('../operations/project')).openProject(context, file, pins);
}

/** Returns only by throwing. */
export async function run(context: Context, options: RunOptions): Promise<never> {
  const { root } = context;
  const { packages, command, pure } = options;
  await recoverAfterBoot(context);
  const [generation, pins] = [currentGeneration(root), new Pins(root)];
  const set = new RunSet(context, pins);
  const job = { context, options, generation, pins, set };
  const project = options.project ? (await findProject(context, pins))?.selection : undefined;
  const base = project ?? generation;
  const program = command[0]?.replace(/^\/(usr\/)?s?bin\//, '');
  const takesAll = packages.length === 0 && !project && program === undefined;
  if (project || takesAll) await set.add(askedIn(base));
  await addPackages(job, base);

  const isThere = (name: string): boolean =>
    set.manifests.some(({ commands }) => commands.includes(name)) || (set.tops.size > 0 && name.includes('/'));
  if (program === undefined && !findShell(set.manifests)) await addShell(job);
  if (program !== undefined && packages.length === 0 && !isThere(program)) await addProvider(job, program);
  // A shell over the whole generation would look for the symbols of everything.
  if (!takesAll && set.manifests.some(isDebugger)) await addSymbols(job);

  const { manifests, tops, isLazy } = set;
  return enterSandbox(root, {
    view: { packages: [...tops], alternatives: base.alternatives, lazy: isLazy },
    derived: await deriveFiles(root, manifests, context.report, isLazy),
    manifests,
    command: command.length > 0 ? command : [findShell(manifests) as string],
    pure,
    pins,
  });
}
