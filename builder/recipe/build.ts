/** Runs one planned build. Its inputs are in the store and pinned, and its blobs are at hand. */
import { closeSync, existsSync, openSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { ifPresent } from '../../base/files';
import { areWhole } from '../../store/installer';
import { exclusively, oneAtATime } from '../../store/locking';
import type { Root } from '../../store/root';
import { admit } from '../../store/staging';
import { withWorkspace } from '../../store/workspace';
import { Blobs } from './blobs';
import { BuildSandbox } from './build-sandbox';
import { newLogPath, readTail } from './logs';
import { packBuild } from './package';
import { outputName, type Plan } from './plan';
import { debugNames, outputNames } from './recipe';
import { strippingSteps } from './symbols';

const SHOWN_LINES = 25;

/** What a log shows of the sandbox's limits, the likeliest cause first. */
const CAUSES: { pattern: RegExp; advice: string }[] = [
  {
    pattern:
      /Connection refused|resolve host|name resolution|Network is unreachable|Name or service not known|Couldn't connect|GOPROXY=off/i,
    advice: 'it reached for the network, and a build has none. Put all that it needs in [source].',
  },
  {
    pattern: /Read-only file system/,
    advice: 'only the source folder, /tmp and $DESTDIR can be written. Install below "$DESTDIR$PREFIX".',
  },
  {
    pattern: /not found|No such file|cannot find|No module named|Can't locate/i,
    advice: 'a build sees no file of the host, and only the packages that are declared. Add what is missing to deps.',
  },
];

export interface BuildOptions {
  report: Report;
  /** After a failure, open a shell in the sandbox as the build left it. */
  shell?: boolean | undefined;
}

/** Every full name that a build can make. */
export function possibleOutputs(plan: Plan): string[] {
  return [...outputNames(plan.recipe), ...Object.values(debugNames(plan.recipe))].map((name) => outputName(plan, name));
}

export function isBuilt(root: Root, plan: Plan): Promise<boolean> {
  const outputs = outputNames(plan.recipe).map((name) => outputName(plan, name));
  return areWhole(root, outputs);
}

function failure(log: string, name: string): RopkgError {
  const lines = readTail(log, 16_384).trimEnd().split('\n');
  const step = readTail(log, 2 ** 24)
    .match(/^\$ .*/gm)
    ?.at(-1)
    ?.slice(2, 100);
  const output = lines.slice(-SHOWN_LINES);
  const cause =
    CAUSES.find(({ pattern }) => output.some((line) => !line.startsWith('$ ') && pattern.test(line)))?.advice ?? '';
  const hint =
    `${cause} \`ropkg log ${name}\` shows the whole log, and --shell opens the sandbox at this point.`.trim();
  return new RopkgError('tool-failed', step ? `the step \`${step}\` failed` : 'its sandbox did not start', {
    output,
    hint,
  });
}

async function buildIn(
  folder: string,
  root: Root,
  plan: Plan,
  log: string,
  { report, shell }: BuildOptions,
): Promise<void> {
  const blobs = new Blobs(root);
  const sandbox = new BuildSandbox(root, plan, folder, blobs, report);
  const fd = openSync(log, 'a');
  const run = async (steps: string[]): Promise<void> => {
    if (await sandbox.run(steps, fd)) return;
    const error = failure(log, plan.recipe.name);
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
    await run([...sandbox.unpackSteps(), ...sandbox.buildSteps()]);
    const stripping = strippingSteps(sandbox);
    // Without binutils in the sandbox, the symbols stay where they are.
    if (stripping.length > 0) await run(['command -v objcopy >/dev/null || exit 0', ...stripping]);
    const staged = await packBuild(root, sandbox, folder, blobs, existsSync(join(sandbox.temporary, 'symbols')));
    exclusively(root, () => admit(root, staged));
  } finally {
    closeSync(fd);
  }
}

export function runBuild(root: Root, plan: Plan, options: BuildOptions): Promise<void> {
  const { name } = plan.recipe;
  return oneAtATime(root, outputName(plan, name), async () => {
    if (await isBuilt(root, plan)) return;
    const log = newLogPath(root, name, outputName(plan, name));
    try {
      await withWorkspace(root, (folder) => buildIn(folder, root, plan, `${log}.running`, options));
      renameSync(`${log}.running`, `${log}.built`);
    } catch (error) {
      ifPresent(() => renameSync(`${log}.running`, `${log}.failed`));
      throw cannot(`build ${name}`, error);
    }
  });
}
