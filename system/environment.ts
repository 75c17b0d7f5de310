/** Decides which packages `run` and `shell` see, and enters their sandbox. */
import { RopkgError } from '../base/errors';
import { didYouMean } from '../base/suggest';
import { enterSandbox, findShell } from '../sandbox/enter';
import { findStoredCommand } from '../store/catalog';
import { chooseAlternatives, rank, setOf } from '../store/exchange';
import { currentGeneration, type Generation } from '../store/generations';
import { Pins } from '../store/locking';
import type { Manifest } from '../store/manifest';
import { HOST_ARCH, parseQuery, type Query } from '../store/names';
import { findWholeManifest, readClosure } from '../store/packages';
import type { Root } from '../store/root';
import { damagedError, findDamage, isSealed } from '../store/seal';
import type { Context } from './context';
import { findLocal, notInStore } from './lookup';

export interface RunOptions {
  /** Queries, as given with -p. */
  packages: string[];
  /** Empty for a shell. */
  command: string[];
  pure: boolean;
}

/** What the store lacks is fetched from the root's repositories, without being selected. */
async function findPackages(context: Context, generation: Generation, queries: Query[], pins: Pins): Promise<string[]> {
  const found = queries.map((query) => findLocal(context.root, generation, query)?.fullName);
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
    findWholeManifest(root, fullName)?.commands.includes(command) === true;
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

/** A damaged image must never be started. */
async function readWhole(root: Root, fullNames: string[]): Promise<Manifest[]> {
  const manifests = readClosure(root, fullNames);
  for (const manifest of manifests) {
    const path = root.image(manifest.fullName);
    const damage = isSealed(path, manifest) ? undefined : await findDamage(path, manifest);
    if (damage) throw damagedError(manifest.fullName, damage);
  }
  return manifests;
}

/** Returns only by throwing. */
export async function run(context: Context, { packages, command, pure }: RunOptions): Promise<never> {
  const { root } = context;
  const generation = currentGeneration(root);
  const pins = new Pins(root);
  const [program] = command;
  const tops = await findPackages(context, generation, packages.map(parseQuery), pins);
  if (tops.length === 0 && program) {
    const provider = findProvider(root, generation, program.replace(/^\/(usr\/)?s?bin\//, ''));
    if (!provider) throw noProvider(root, generation, program);
    tops.push(provider);
  } else if (tops.length === 0) tops.push(...generation.requests.map((request) => request.fullName));
  pins.add(tops);
  let manifests = await readWhole(root, tops);
  if (!program && !findShell(manifests)) {
    const shell = [process.env.SHELL?.split('/').at(-1) ?? '', 'bash', 'sh']
      .map((name) => findProvider(root, generation, name))
      .find(Boolean);
    if (!shell)
      throw new RopkgError('not-found', 'cannot open a shell: no installed package provides one', {
        hint: 'run `ropkg import bash coreutils`.',
      });
    pins.add([shell]);
    tops.push(shell);
    manifests = await readWhole(root, tops);
  }
  const view = { packages: [...new Set(tops)], alternatives: generation.alternatives, derived: [] };
  return enterSandbox(root, {
    view,
    manifests,
    command: program ? command : [findShell(manifests) as string],
    pure,
    pins,
  });
}
