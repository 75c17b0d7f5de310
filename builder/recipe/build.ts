/** Runs one planned build. Its inputs are in the store and pinned, and its blobs are at hand. */
import { closeSync, openSync, renameSync } from 'node:fs';
import { cannot } from '../../base/errors';
import { ifPresent } from '../../base/fs/files';
import { lazy } from '../../base/lazy';
import { areWhole } from '../../store/installer';
import { exclusively, oneAtATime } from '../../store/locking';
import type { Root } from '../../store/root';
import { admit, type Staged } from '../../store/staging';
import { withWorkspace } from '../../store/workspace';
import { Blobs } from './blobs';
import type { BuildOptions } from './build-options';
import { BuildSandbox } from './build-sandbox';
import { newLogPath } from './logs';
import { outputName, type Plan } from './plan';
import { debugNames, outputNames } from './recipe';

const loadDiagnosis = lazy<typeof import('./diagnosis')>(() => require('./diagnosis'));
const loadSymbols = lazy<typeof import('./symbols')>(() => require('./symbols'));
const loadPackage = lazy<typeof import('./package')>(() => require('./package'));

/** Every full name that a build can make. */
export function possibleOutputs(plan: Plan): string[] {
  return [...outputNames(plan.recipe), ...Object.values(debugNames(plan.recipe))].map((name) => outputName(plan, name));
}

export function isBuilt(root: Root, plan: Plan): Promise<boolean> {
  const outputs = outputNames(plan.recipe).map((name) => outputName(plan, name));
  return areWhole(root, outputs);
}

async function buildIn(folder: string, root: Root, plan: Plan, log: string, options: BuildOptions): Promise<Staged[]> {
  const { report, shell, variation } = options;
  const blobs = new Blobs(root);
  const sandbox = await BuildSandbox.create(root, plan, folder, { blobs, report, variation });
  const fd = openSync(log, 'a');
  const run = async (steps: string[]): Promise<void> => {
    if (steps.length === 0 || (await sandbox.run(steps, fd))) return;
    const error = await loadDiagnosis().diagnose(root, sandbox, log, options);
    if (shell) {
      for (const message of [
        ...(error.output ?? []),
        `${error.message}. Here is a shell at that point; leave it with exit.`,
      ])
        report({ type: 'note', message });
      await sandbox.shell();
    }
    throw error;
  };
  try {
    await run([...sandbox.unpackSteps, ...sandbox.buildSteps]);
    await run(loadSymbols().strippingSteps(sandbox));
    const { packBuild } = loadPackage();
    const { staged, missing } = await packBuild(root, sandbox, folder, blobs);
    if (missing.length > 0 && !variation) await loadDiagnosis().warnOfMissingPython(root, plan, missing, options);
    return staged;
  } finally {
    closeSync(fd);
  }
}

/** Builds, keeps the log, and hands over the images while they exist. */
export async function withBuild<Result>(
  root: Root,
  plan: Plan,
  options: BuildOptions,
  use: (staged: Staged[]) => Result,
): Promise<Result> {
  const { name } = plan.recipe;
  const log = newLogPath(root, name, outputName(plan, name));
  try {
    const result = await withWorkspace(root, async (folder) =>
      use(await buildIn(folder, root, plan, `${log}.running`, options)),
    );
    renameSync(`${log}.running`, `${log}.built`);
    return result;
  } catch (error) {
    ifPresent(() => renameSync(`${log}.running`, `${log}.failed`));
    throw cannot(`build ${name}${options.variation ? ' at another time and in another folder' : ''}`, error);
  }
}

export function runBuild(root: Root, plan: Plan, options: BuildOptions): Promise<void> {
  return oneAtATime(root, outputName(plan, plan.recipe.name), async () => {
    if (await isBuilt(root, plan)) return;
    await withBuild(root, plan, options, (staged) => exclusively(root, () => admit(root, staged)));
  });
}
