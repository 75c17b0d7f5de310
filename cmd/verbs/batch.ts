import { availableParallelism } from 'node:os';
import { RopkgError } from '../../base/errors';
import { plural } from '../../base/text';
import { type BuildResult, buildAll } from '../../builder/recipe/batch';
import { outputName } from '../../builder/recipe/plan';
import { notifyDaemons } from '../../store/daemons';
import { type Pins, withPins } from '../../store/locking';
import { type Call, findRecipes, parseAddress, parseInteger } from '../call';
import { printJson, printLines, table } from '../output';
import { reportFailure } from '../reporter';

type BatchCall = Call<{ jobs?: string; queue?: string; listen?: string }>;

async function buildWith(
  { root, args, options: { jobs, queue, listen }, report, dryRun }: BatchCall,
  pins: Pins,
): Promise<BuildResult[]> {
  const folders = findRecipes(args[0]);
  const width =
    jobs === undefined ? (queue ? folders.length : availableParallelism()) : parseInteger('--jobs', jobs, 1);
  const {
    startCoordinator,
  }: typeof import('../../builder/queue/coordinator') = require('../../builder/queue/coordinator');
  const remote =
    queue && !dryRun
      ? await startCoordinator(root, { queue, listen: parseAddress(listen ?? '0'), pins, report })
      : undefined;
  return buildAll(root, folders, { report, pins, dryRun, remote, jobs: width }).finally(() => remote?.close());
}

export async function batch(call: BatchCall): Promise<void> {
  const results = await withPins(call.root, (pins) => buildWith(call, pins), call.dryRun);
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
