/** Decides which packages a command sees. */
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { isExecutable } from '../../base/fs/files';
import { lazy } from '../../base/lazy';
import type { Generation, Selection } from '../../store/generations';
import { guestsOf } from '../../store/guests';
import type { Pins } from '../../store/locking';
import type { Manifest, PackageSummary } from '../../store/manifest';
import { parseQuery } from '../../store/names';
import { kindOfWord } from '../config/words';
import type { Context } from '../context';
import { findLocalIn } from '../query/lookup';
import { findProvider, providerIn, unknownCommand } from '../query/providers';
import type { Sourcing } from './on-demand';
import { RunSet } from './package-set';
import { wasTried } from './tried';

const loadOnDemand = lazy<typeof import('./on-demand')>(() => require('./on-demand'));
const loadDebugSymbols = lazy<typeof import('./debug-symbols')>(() => require('./debug-symbols'));

export interface Choice extends Sourcing {
  /** The words of -p, which are those of `add`. */
  packages: string[];
  /** Empty for a shell or a shim. */
  command: string[];
  generation: Generation;
  project: Selection | undefined;
  /** The host's commands are there too. */
  host: boolean;
}

export interface Chosen {
  set: RunSet;
  /** Those of its tops that are from another suite. */
  guests: string[];
  alternatives: Record<string, string>;
  /** It is the project or the generation, with nothing added. */
  isBaseAlone: boolean;
  /** Another call of the same command might need other packages. */
  dependsOnArguments: boolean;
}

interface Job {
  context: Context;
  options: Choice;
  generation: Generation;
  pins: Pins;
  set: RunSet;
}

/** The user's own shell if the packages have it, else the best that they have. */
export function findShell(manifests: Manifest[]): string | undefined {
  const names = [process.env.SHELL?.split('/').at(-1) ?? '', 'bash', 'zsh', 'sh'];
  return names.find((name) => manifests.some((manifest) => manifest.commands.includes(name)));
}

const askedIn = ({ requests }: Selection): string[] => requests.map((request) => request.fullName);

/** The full name that a word of -p has without asking anyone. What an earlier run has fetched is looked up again. */
function findHere({ context: { root }, generation }: Job, base: Selection, word: string): string | undefined {
  if (kindOfWord(word) !== 'name') return undefined;
  const query = parseQuery(word);
  const mayTake = ({ name, fullName }: PackageSummary): boolean => name !== query.name || !wasTried(root, fullName);
  return findLocalIn(root, [base, generation], query, mayTake)?.fullName;
}

/** What is not here comes from wherever `add` would take it, without being selected. Returns the guests among those. */
async function addPackages(job: Job, base: Selection): Promise<string[]> {
  const { context, options, pins, set } = job;
  const found = options.packages.map((word) => findHere(job, base, word));
  await set.add(found.filter((fullName) => fullName !== undefined));
  const lacking = options.packages.filter((_, index) => !found[index]);
  if (lacking.length === 0) return [];
  const { fullNames, guests } = await loadOnDemand().obtainPackages(context, lacking, options, pins);
  await set.add(fullNames, options.lazy);
  return guests;
}

/** A package that is named with -p gets the plugins that were selected for it. A split package is none. */
async function addPlugins({ set }: Job, base: Selection): Promise<void> {
  const asked = new Set(askedIn(base));
  const isPlugin = ({ fullName, rules }: PackageSummary): boolean =>
    asked.has(fullName) && (rules?.joins ?? []).some(({ from, host }) => from !== 'out' && set.tops.has(host));
  await set.addWhole(base.packages.filter(isPlugin).map(({ fullName }) => fullName));
}

async function addShell({ context, generation, set }: Job): Promise<void> {
  const names = [process.env.SHELL?.split('/').at(-1) ?? '', 'bash', 'sh'];
  const shell = names.map((name) => findProvider(context.root, generation, name)).find(Boolean);
  if (shell) return set.add([shell]);
  throw new RopkgError('not-found', 'cannot open a shell: no installed package provides one', {
    hint: "use the host's with --host, or run `ropkg add bash coreutils`.",
  });
}

async function addProvider({ context, options, generation, pins, set }: Job, program: string): Promise<void> {
  const local = findProvider(context.root, generation, program);
  if (local) return set.add([local]);
  const remote = program.includes('/') ? [] : await loadOnDemand().obtainCommand(context, program, options, pins);
  if (remote.length === 0) throw await unknownCommand(context, generation, program);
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
  const { findDebugImages } = loadDebugSymbols();
  const debugged = manifests.filter((each) => closure.has(each.fullName));
  await set.add(await findDebugImages(context, generation, debugged, pins, options.only), true);
}

/** Whether the host has the command, as `execvp` would look for it. */
function isOnHost(program: string): boolean {
  return (
    program.includes('/') || (process.env.PATH ?? '').split(':').some((folder) => isExecutable(join(folder, program)))
  );
}

export async function choosePackages(context: Context, options: Choice, pins: Pins): Promise<Chosen> {
  const { packages, command, project, generation, host } = options;
  const set = new RunSet(context, pins);
  const job = { context, options, generation, pins, set };
  const base = project ?? generation;
  const program = host ? command[0] : command[0]?.replace(/^\/(usr\/)?s?bin\//, '');
  const takesAll = packages.length === 0 && !project && (host || program === undefined);
  if (project) await set.add(askedIn(project));
  else if (takesAll) await set.addWhole(askedIn(generation));
  const fetchedGuests = await addPackages(job, base);
  if (packages.length > 0) await addPlugins(job, base);
  const before = set.tops.size;

  const isThere = (name: string): boolean =>
    set.manifests.some(({ commands }) => commands.includes(name)) ||
    set.askedCommands().has(name) ||
    (host ? isOnHost(name) : set.tops.size > 0 && name.includes('/'));
  if (program === undefined && !host && !findShell(set.manifests)) await addShell(job);
  if (program !== undefined && packages.length === 0 && !isThere(program)) await addProvider(job, program);
  // A shell over the whole generation would look for the symbols of everything.
  const debugs = !takesAll && !host && set.manifests.some(isDebugger);
  if (debugs) await addSymbols(job);
  // What was selected together works together: an interpreter sees its modules, and a program its plugins.
  const isSelected =
    !project && packages.length === 0 && generation.packages.some(({ fullName }) => set.tops.has(fullName));
  if (isSelected && !takesAll) await set.addWhole(askedIn(generation));
  const guests = new Set([...fetchedGuests, ...guestsOf([...base.requests, ...generation.requests])]);
  // A file may be edited, and a path means another in each folder.
  const namesFile = packages.some((word) => kindOfWord(word) !== 'name');
  return {
    set,
    guests: [...guests].filter((fullName) => set.tops.has(fullName)),
    alternatives: base.alternatives,
    isBaseAlone: packages.length === 0 && set.tops.size === before,
    dependsOnArguments: debugs || namesFile || (host && set.tops.size > before),
  };
}
