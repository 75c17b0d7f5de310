/** Turns what a build has installed into its packages. */

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { RopkgError } from '../../base/errors';
import { fromBytes, sortedUnique, toBytes } from '../../base/text/text';
import { type Choices, makeHermetic, privilegeNotes } from '../../hermetic';
import { Closure, type Member, storedMember } from '../../hermetic/closure';
import { type Description, packTree } from '../../hermetic/pack-image';
import { PackageTree } from '../../hermetic/tree';
import type { Manifest, Rules } from '../../store/manifest';
import { type Note, wordNote } from '../../store/notes';
import { readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Staged } from '../../store/staging';
import { placeSource } from '../prebuilt/from-recipe';
import { findSuppliers } from '../prebuilt/suppliers';
import { type Placed, settle } from '../prebuilt/tree';
import type { Blobs } from './blobs';
import type { BuildSandbox } from './build-sandbox';
import { builderFor } from './builders';
import { tidyCarelessInstall } from './careless';
import { addDeclared, findPrivileged, moveSplit, readDestdir, recipePath } from './destdir';
import { findPythonNeeds, linkSitePackages } from './languages/python';
import { outputName, type Plan } from './plan';
import { debugNames } from './recipe';
import { findRuntimeNeeds } from './runtime-deps';
import { fillDebugTrees } from './symbols';

interface Output {
  name: string;
  fullName: string;
  summary: string;
  tree: PackageTree;
  /** For the prebuilt builder. */
  prebuilt?: { placed: Placed; choices: Choices };
}

function describeBare(
  { recipe: { version, revision }, arch, tag }: Plan,
  { name, fullName, summary }: Output,
): Description {
  const content = { closure: [fullName], depends: [], commands: [], sonames: [], privileged: [], notes: [] };
  return { fullName, name, arch, version, revision, tag, summary, origin: 'recipe', ...content };
}

/** A split's files keep their place under the prefix, which may be compiled in, by joining the main package. */
function rulesOf(plan: Plan, output: Output, main: Output, depends: string[]): Rules | undefined {
  const plugins = plan.recipe.plugins.map(({ host, folder, into }) => ({
    from: fromBytes(recipePath(folder)),
    host: plan.hosts[host] as string,
    at: fromBytes(recipePath(into ?? folder)),
  }));
  const missing = output === main && plugins.find(({ from }) => output.tree.entries.get(from)?.kind !== 'directory');
  if (missing) throw new RopkgError('invalid', `its plugin folder ${missing.from.slice(4)} was not installed`);
  const joins =
    output === main
      ? plugins
      : depends.includes(main.fullName) || output.tree.entries.has('out')
        ? [{ from: 'out', host: main.fullName, at: 'out' }]
        : [];
  return joins.length > 0 ? { joins } : undefined;
}

export interface Packed {
  /** The main package comes last, so that in the store it shows that the others are there. */
  staged: Staged[];
  /** Python's packages that the result asks for, and that no dependency has. */
  missing: string[];
}

async function describeOutputs(
  root: Root,
  plan: Plan,
  outputs: Output[],
  allPrivileged: Manifest['privileged'],
): Promise<{ descriptions: Description[]; missing: string[] }> {
  const [main] = outputs as [Output];
  const sandbox = readClosure(root, [...plan.deps, ...plan.tools]).filter(({ arch }) => arch === plan.arch);
  const known = new Map<string, Member>(outputs.map(({ fullName, tree }) => [fullName, tree.snapshot(fullName)]));
  const memberOf = (fullName: string): Member =>
    known.get(fullName) ?? (known.set(fullName, storedMember(root, fullName)).get(fullName) as Member);
  const closureOf = (...fullNames: string[]): Closure => new Closure([...new Set(fullNames)].map(memberOf));
  const closures = new Map(sandbox.map((manifest) => [manifest.fullName, manifest.closure]));
  // In the order in which they had a path in the sandbox.
  const offered = [
    ...outputs.map((each) => each.fullName),
    ...plan.deps,
    ...plan.deps.flatMap((each) => closures.get(each) ?? []),
    ...plan.tools,
    ...closures.keys(),
  ].filter((each) => known.has(each) || closures.has(each));
  const pythonVersion =
    plan.recipe.builder === 'python' ? (sandbox.find(({ name }) => name === 'python3')?.version ?? '') : undefined;
  const [built, ...others] = closureOf(...offered).members as [Member];
  const python =
    pythonVersion === undefined ? { found: [], missing: [] } : findPythonNeeds(built, others, pythonVersion);
  const detect = ({ tree, fullName, prebuilt }: Output): string[] => {
    const closure = closureOf(fullName, ...offered);
    return prebuilt
      ? findSuppliers(prebuilt.placed.survey, closure, plan.arch)
      : findRuntimeNeeds(tree, closure, plan.arch);
  };
  const needs = new Map(
    outputs.map((output) => [
      output.fullName,
      sortedUnique([...detect(output), ...(output === main ? [...plan.runtime, ...python.found] : [])]),
    ]),
  );

  const descriptions = await mapParallel(outputs, 1, async (output) => {
    const depends = needs.get(output.fullName) as string[];
    const reached = new Set([output.fullName, ...depends]);
    for (const each of reached) for (const next of needs.get(each) ?? closures.get(each) ?? []) reached.add(next);
    const closure = [...reached].sort();
    const hermetic = makeHermetic(
      output.tree,
      closureOf(output.fullName, ...depends, ...closure),
      plan.arch,
      output.prebuilt?.choices,
    );
    const privileged = allPrivileged.filter(({ path }) => output.tree.entries.has(toBytes(path)));
    const lacking =
      output === main ? python.missing.map((name): Note => ({ kind: 'missing-python-package', name })) : [];
    return {
      ...describeBare(plan, output),
      closure,
      depends,
      ...hermetic,
      privileged,
      notes: [
        ...privilegeNotes(privileged),
        ...lacking,
        ...(output.prebuilt?.placed.notes ?? []),
        ...hermetic.notes,
      ].map(wordNote),
      rules: rulesOf(plan, output, main, depends),
    };
  });
  return { descriptions, missing: python.missing };
}

export async function packBuild(root: Root, sandbox: BuildSandbox, folder: string, blobs: Blobs): Promise<Packed> {
  const {
    plan,
    plan: { recipe },
  } = sandbox;
  const output = (name: string, summary: string): Output => ({
    name,
    summary,
    fullName: outputName(plan, name),
    tree: new PackageTree(join(folder, `tree-${name}`)),
  });
  const main = output(recipe.name, recipe.summary);
  const { isCareless, packsSource } = builderFor(recipe, plan.arch);
  if (isCareless) tidyCarelessInstall(sandbox);
  if (packsSource) {
    const placed = await placeSource(main.tree, sandbox.source, plan, folder);
    main.prebuilt = { placed, choices: settle(placed, main.fullName) };
  }
  const modes = readDestdir(main.tree, sandbox.destination, sandbox.prefix);
  addDeclared(main.tree, plan, blobs);
  if ([...main.tree.entries.values()].every(({ kind }) => kind === 'directory') && plan.runtime.length === 0) {
    throw new RopkgError('invalid', 'it installed no file', {
      hint: 'files belong below "$DESTDIR$PREFIX". Add steps that install them there.',
    });
  }
  linkSitePackages(main.tree, main.fullName);
  const privileged = findPrivileged(main.tree, modes, recipe);
  const splits = recipe.split.map((split) => {
    const each = output(split.name, split.summary ?? recipe.summary);
    moveSplit(main.tree, each.tree, split);
    return each;
  });
  const outputs = [main, ...splits];
  const { descriptions, missing } = await describeOutputs(root, plan, outputs, privileged);
  if (existsSync(join(sandbox.temporary, 'symbols'))) {
    const names = debugNames(recipe);
    const symbols = output(names.symbols, `debug symbols of ${recipe.name}`);
    const sources = output(names.sources, `sources of ${recipe.name}`);
    fillDebugTrees(sandbox, symbols.tree, sources.tree);
    const served = outputs.map((each) => each.fullName);
    for (const description of descriptions) description.debug = [symbols.fullName, sources.fullName];
    for (const each of [symbols, sources])
      descriptions[outputs.push(each) - 1] = { ...describeBare(plan, each), debugFor: served };
  }
  const staged = await mapParallel([...outputs.entries()], 2, ([index, { tree }]) =>
    packTree(tree, descriptions[index] as Description),
  );
  return { staged: staged.reverse(), missing };
}
