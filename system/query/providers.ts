/** Finds the package in a root that has a command. */
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { didYouMean } from '../../base/text/suggest';
import { findStoredCommand } from '../../store/catalog';
import { commandsAskedWith, storeOf } from '../../store/commands';
import { chooseAlternatives, rank, setOf } from '../../store/exchange';
import type { Generation } from '../../store/generations';
import type { PackageSummary } from '../../store/manifest';
import { HOST_ARCH } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Context } from '../context';
import { adviceFor } from './advice';

const loadDebian = lazy<typeof import('./debian')>(() => require('./debian'));

const hasAlternatives = ({ rules }: PackageSummary): boolean => rules?.alternatives !== undefined;

/**
 * The package that /ro/bin takes the command from. If that is a dependency, the asked-for package that is named after
 * the command, or else the smallest that needs it, stands in: python3-minimal has the command, and python3 the library.
 */
export function providerIn(root: Root, generation: Generation, command: string): string | undefined {
  const set = setOf(root, generation);
  // Comparing versions is slow, and most commands are found among a few packages.
  const ranked = (test: (each: PackageSummary) => boolean): PackageSummary[] =>
    rank({ ...set, packages: set.packages.filter(test) });
  const alternatives = chooseAlternatives(ranked(hasAlternatives), set.alternatives);
  const chosen = [...alternatives.values()].find(({ paths }) => paths.includes(`out/bin/${command}`));
  const has = ({ fullName }: { fullName: string }): boolean =>
    // A package whose manifest is damaged may still be the one, and is then repaired.
    findWholeManifest(root, fullName)?.commands.includes(command) ?? fullName.startsWith(`${command}-`);
  const provider =
    chosen?.owner ??
    ranked((each) => each.name === command && set.asked.has(each.fullName)).find(has) ??
    rank(set).find(has);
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

/** The package that was asked for and offers this command from a bin folder of its own, as PostgreSQL does. */
function toolProviderIn(root: Root, { requests }: Generation, command: string): string | undefined {
  const store = storeOf(root);
  const manifests = requests.flatMap(({ fullName }) => store.manifest(fullName) ?? []);
  return manifests.find((manifest) => commandsAskedWith(manifest, store).names.includes(command))?.fullName;
}

export function findProvider(root: Root, generation: Generation, command: string): string | undefined {
  return (
    providerIn(root, generation, command) ??
    toolProviderIn(root, generation, command) ??
    findStoredCommand(root, command).find((each) => each.arch === HOST_ARCH)?.fullName
  );
}

/** The error for a command that no installed package has, with a hint that says where to get it. */
export async function unknownCommand(context: Context, generation: Generation, command: string): Promise<RopkgError> {
  return new RopkgError('not-found', `cannot run ${command}: no installed package provides it`, {
    hint: await hintFor(context, generation, command),
  });
}

async function hintFor(context: Context, generation: Generation, command: string): Promise<string> {
  if (command.includes('/')) return 'name the packages that it needs with -p.';
  const { guessInDebian } = loadDebian();
  const known = generation.packages.flatMap(
    ({ fullName }) => findWholeManifest(context.root, fullName)?.commands ?? [],
  );
  const close = didYouMean(command, known);
  const { best, isThorough } = await guessInDebian(context, command);
  if (best) return close ? `${close} Otherwise, ${adviceFor(command, best)}` : adviceFor(command, best);
  const [verb, what] = isThorough ? ['search', 'names and summaries'] : ['provides', "Debian's lists of files"];
  const word = /^\w[\w.+-]*$/.test(command) ? command : 'COMMAND';
  return close ?? `to look in ${what}: ropkg ${verb} ${word}`;
}

/** The error for a command that a shell did not find on PATH. */
export async function notOnPath(context: Context, generation: Generation, command: string): Promise<RopkgError> {
  const provider = findProvider(context.root, generation, command);
  const name = provider && findWholeManifest(context.root, provider)?.name;
  if (!name) return unknownCommand(context, generation, command);
  return new RopkgError('not-found', `cannot run ${command}: it is not on PATH`, {
    hint: `${name} in the store has it: ropkg run ${command}`,
  });
}
