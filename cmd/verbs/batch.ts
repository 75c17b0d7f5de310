import { availableParallelism } from 'node:os';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { plural } from '../../base/text/text';
import { type BuildResult, buildAll } from '../../builder/recipe/batch';
import { outputName } from '../../builder/recipe/plan';
import { notifyDaemons } from '../../store/daemons';
import { type Pins, withPins } from '../../store/locking';
import { type Call, findRecipes, parseAddress, parseInteger, untilStopped } from '../call';
import { printJson, printLines, table } from '../output';
import { reportFailure } from '../reporter';

const loadCoordinator = lazy<typeof import('../../builder/queue/coordinator')>(() =>
  require('../../builder/queue/coordinator'),
);

type BatchCall = Call<{
  jobs?: string;
  queue?: string;
  listen?: string;
  arch?: string;
  rebuild?: string[];
  check?: boolean;
  shell?: boolean;
}>;

async function buildWith(
  { root, options, report, dryRun }: BatchCall,
  folders: string[],
  pins: Pins,
): Promise<BuildResult[]> {
  const { jobs, queue, listen, arch, rebuild, check, shell } = options;
  const usual = queue ? folders.length : shell ? 1 : availableParallelism();
  const width = jobs === undefined ? usual : parseInteger('--jobs', jobs, 1);
  const remote =
    queue && !dryRun
      ? await loadCoordinator().startCoordinator(root, { queue, listen: parseAddress(listen ?? '0'), pins, report })
      : undefined;
  const building = buildAll(root, folders, { report, pins, dryRun, remote, arch, rebuild, check, shell, jobs: width });
  if (!remote) return building;
  // Jobs that are left in the queue would be taken up for nobody.
  const stopped = untilStopped().then(() => Promise.reject(new RopkgError('tool-failed', 'the batch was stopped')));
  return Promise.race([building, stopped]).finally(() => remote.close());
}

export function batch(call: BatchCall): Promise<void> {
  return buildIntoStore(call, findRecipes(call.args[0]));
}

export async function buildIntoStore(call: BatchCall, folders: string[]): Promise<void> {
  const results = await withPins(call.root, (pins) => buildWith(call, folders, pins), call.dryRun);
  await notifyDaemons(call.root, call.report);
  const rows = results.map(({ name, folder, status, plan, error }) => ({
    name,
    folder,
    status,
    fullName: plan ? outputName(plan, name) : null,
    error: error?.message ?? null,
  }));
  if (!call.json) for (const { status, error } of results) if (status === 'failed') reportFailure(error, false);
  if (call.json) printJson(rows);
  else printLines(table(rows.map(({ status, fullName, name }) => [status, fullName ?? name])));
  const lacking = rows.filter(({ error }) => error).length;
  if (lacking > 0)
    throw new RopkgError('tool-failed', `${plural(lacking, 'recipe')} of ${rows.length} could not be built`);
}
