/** Decides which packages `run` and `shell` see, and enters their sandbox. */

import { RopkgError } from '../base/errors';
import { didYouMean } from '../base/suggest';
import { deriveFiles } from '../sandbox/derive';
import { enterSandbox, findShell } from '../sandbox/enter';
import { findStoredCommand } from '../store/catalog';
import { chooseAlternatives, rank, setOf } from '../store/exchange';
import { currentGeneration, type Generation, NO_GENERATION, type Selection } from '../store/generations';
import { Pins } from '../store/locking';
import type { Manifest } from '../store/manifest';
import { HOST_ARCH, matches, parseQuery, type Query } from '../store/names';
import { findWholeManifest } from '../store/packages';
import type { Root } from '../store/root';
import { damagedError, findDamage, isSealed } from '../store/seal';
import type { Fault } from '../store/verify';
import type { Context } from './context';
import { findLocal, notInStore } from './lookup';
import { findProjectFile } from './project-roots';
import { recoverAfterBoot } from './recovery';

export interface RunOptions {
  /** Queries, as given with -p. */
  packages: string[];
  /** Empty for a shell. */
  command: string[];
  pure: boolean;
  /** Whether to look for a project's file. */
  project: boolean;
}

/** What the store lacks is fetched from the root's repositories, without being selected. */
async function findPackages(
  context: Context,
  selections: Selection[],
  queries: Query[],
  pins: Pins,
): Promise<string[]> {
  const found = queries.map(
    (query) =>
      findLocal(
        context.root,
        selections.find(({ packages }) => packages.some((each) => matches(query, each))) ?? NO_GENERATION,
        query,
      )?.fullName,
  );
  const lacking = queries.filter((_, index) => !found[index]);
  if (lacking.length === 0) return found as string[];
  const { fetchUnselected }: typeof import('./unselected') = require('./unselected');
  const fetched = await fetchUnselected(context, lacking, pins);
  if (!fetched) throw notInStore(context.root, lacking[0] as Query);
  return [...found.filter((fullName) => fullName !== undefined), ...fetched];
}

/**
 * The package that /ro/bin takes the command from. If that is a dependency, the asked-for package that is named after
 * the command, or else the smallest that needs it, stands in: python3-minimal has the command, and python3 the library.
 */
function providerIn(root: Root, generation: Generation, command: string): string | undefined {
  const set = setOf(generation);
  const ranked = rank(set);
  const chosen = [...chooseAlternatives(ranked, set.alternatives).values()].find(({ paths }) =>
    paths.includes(`out/bin/${command}`),
  );
  const has = ({ fullName }: { fullName: string }): boolean =>
    // A package whose manifest is damaged may still be the one, and is then repaired.
    findWholeManifest(root, fullName)?.commands.includes(command) ?? fullName.startsWith(`${command}-`);
  const provider =
    chosen?.owner ??
    ranked.find((each) => each.name === command && set.asked.has(each.fullName) && has(each)) ??
    ranked.find(has);
  if (!provider || set.asked.has(provider.fullName)) return provider?.fullName;
  const users = [...set.asked]
    .flatMap((fullName) => findWholeManifest(root, fullName) ?? [])
    .filter(({ closure }) => closure.includes(provider.fullName));
  return (
    users.find(({ name }) => name === command) ??
    users.sort((a, b) => a.closure.length - b.closure.length)[0] ??
    provider
  ).fullName;
}

function findProvider(root: Root, generation: Generation, command: string): string | undefined {
  return (
    providerIn(root, generation, command) ??
    findStoredCommand(root, command).find((each) => each.arch === HOST_ARCH)?.fullName
  );
}

function noProvider(root: Root, generation: Generation, command: string): RopkgError {
  const known = generation.packages.flatMap(({ fullName }) => findWholeManifest(root, fullName)?.commands ?? []);
  const hint = command.includes('/')
    ? 'name the packages that it needs with -p.'
    : (didYouMean(command, known) ?? `get it with \`ropkg install\` or \`ropkg import\`.`);
  return new RopkgError('not-found', `cannot run ${command}: no installed package provides it`, { hint });
}

async function findFaults(root: Root, fullNames: string[]): Promise<{ manifests: Manifest[]; faults: Fault[] }> {
  const known = new Map(fullNames.map((fullName) => [fullName, findWholeManifest(root, fullName)]));
  const all = new Set(fullNames.flatMap((fullName) => known.get(fullName)?.closure ?? fullName));
  const result = { manifests: [] as Manifest[], faults: [] as Fault[] };
  for (const fullName of all) {
    const manifest = known.get(fullName) ?? findWholeManifest(root, fullName);
    const path = root.image(fullName);
    const cause = manifest
      ? !isSealed(path, manifest) && (await findDamage(path, manifest))
      : 'its manifest is missing or cannot be read';
    if (cause) result.faults.push({ fullName, cause });
    else result.manifests.push(manifest as Manifest);
  }
  return result;
}

/** A damaged image is never started. It is fetched again if it can be. */
async function readWhole(context: Context, fullNames: string[], pins: Pins): Promise<Manifest[]> {
  pins.add(fullNames);
  const { manifests, faults } = await findFaults(context.root, fullNames);
  if (faults.length === 0) return manifests;
  const { repairPackages }: typeof import('./repair') = require('./repair');
  const [left] = await repairPackages(context, faults);
  if (left) throw damagedError(left.fullName, left.cause);
  for (const { fullName, cause } of faults)
    context.report({ type: 'warning', message: `repaired ${fullName}: ${cause}` });
  return readWhole(context, fullNames, pins);
}

function isDebugger({ commands }: Manifest): boolean {
  return commands.some((command) => /^(gdb(-multiarch)?|lldb(-\d+)?|valgrind|perf|eu-stack)$/.test(command));
}

function findProject(context: Context, pins: Pins): Promise<Selection> | undefined {
  const file = findProjectFile(context.root, process.cwd(), context.report);
  return file === undefined
    ? undefined
    : (require('./project') as typeof import('./project')).openProject(context, file, pins);
}

/** Returns only by throwing. */
export async function run(context: Context, options: RunOptions): Promise<never> {
  const { root } = context;
  const { packages, command, pure } = options;
  await recoverAfterBoot(context);
  const generation = currentGeneration(root);
  const pins = new Pins(root);
  const project = options.project ? await findProject(context, pins) : undefined;
  const base = project ?? generation;
  const askedIn = ({ requests }: Selection): string[] => requests.map((request) => request.fullName);
  const tops = [
    ...(project ? askedIn(project) : []),
    ...(await findPackages(context, [base, generation], packages.map(parseQuery), pins)),
  ];
  const program = command[0]?.replace(/^\/(usr\/)?s?bin\//, '');
  if (packages.length === 0 && !project && program === undefined) tops.push(...askedIn(generation));
  let manifests = await readWhole(context, tops, pins);

  const add = async (provider: string | undefined, otherwise: () => RopkgError): Promise<void> => {
    if (!provider) throw otherwise();
    tops.push(provider);
    manifests = await readWhole(context, tops, pins);
  };
  const isThere = (name: string): boolean =>
    manifests.some(({ commands }) => commands.includes(name)) || (tops.length > 0 && name.includes('/'));
  if (program === undefined && !findShell(manifests)) {
    const shell = [process.env.SHELL?.split('/').at(-1) ?? '', 'bash', 'sh']
      .map((name) => findProvider(root, generation, name))
      .find(Boolean);
    await add(
      shell,
      () =>
        new RopkgError('not-found', 'cannot open a shell: no installed package provides one', {
          hint: 'run `ropkg import bash coreutils`.',
        }),
    );
  } else if (program !== undefined && packages.length === 0 && !isThere(program)) {
    await add(findProvider(root, generation, program), () => noProvider(root, generation, program));
  }
  // A shell over the whole generation would fetch the symbols of everything.
  if (manifests.some(isDebugger) && (packages.length > 0 || project || program !== undefined)) {
    // `run gdb --args hello` names the program to debug only among its arguments.
    const subjects =
      packages.length > 0 ? [] : command.slice(1).filter((word) => /^(\/usr\/bin\/)?\w[\w.+-]*$/.test(word));
    tops.push(...subjects.flatMap((word) => providerIn(root, generation, word.replace(/.*\//, '')) ?? []));
    manifests = await readWhole(context, tops, pins);
    const debugged = new Set(
      manifests.filter((each) => tops.includes(each.fullName) && !isDebugger(each)).flatMap((each) => each.closure),
    );
    const { findDebugImages }: typeof import('./debugging') = require('./debugging');
    tops.push(
      ...(await findDebugImages(
        context,
        generation,
        manifests.filter((each) => debugged.has(each.fullName)),
        pins,
      )),
    );
    manifests = await readWhole(context, tops, pins);
  }
  const view = { packages: [...new Set(tops)], alternatives: base.alternatives };
  const derived = await deriveFiles(root, manifests, context.report);
  return enterSandbox(root, {
    view,
    derived,
    manifests,
    command: command.length > 0 ? command : [findShell(manifests) as string],
    pure,
    pins,
  });
}
