import { ignoring, RopkgError } from '../../base/errors';
import { plural } from '../../base/text/text';
import { toolchainId } from '../../builder/recipe/batch';
import { Blobs } from '../../builder/recipe/blobs';
import { checkFreshness } from '../../builder/recipe/outdated';
import { type Upgrade, upgradeRecipe } from '../../builder/recipe/upgrade';
import { notifyDaemons } from '../../store/daemons';
import type { Freshness } from '../../store/freshness';
import { type Pins, withPins } from '../../store/locking';
import { findCurrentProject, requireProject } from '../../system/config/projects';
import { type Call, findRecipes } from '../call';
import { printJson, printLines, table } from '../output';
import { reportFailure } from '../reporter';
import { outdatedInProject } from './outdated-project';

type OutdatedCall = Call<{ upgrade?: boolean; project?: boolean }>;
type Row = Freshness & { upgrade?: Upgrade | undefined };

async function checkAll({ root, args, options, report, dryRun = false }: OutdatedCall, pins: Pins): Promise<Row[]> {
  const fetching = { root, report, pins, blobs: new Blobs(root), toolchain: toolchainId() };
  const rows: Row[] = [];
  for (const checked of await checkFreshness(
    fetching,
    args.length > 0 ? args.flatMap((each) => findRecipes(each)) : findRecipes(),
  )) {
    const { name, problem } = checked.freshness;
    if (problem) report({ type: 'warning', message: `cannot read the release page of ${name}: ${problem}` });
    rows.push({
      ...checked.freshness,
      upgrade: options.upgrade ? await upgradeRecipe(fetching, checked, dryRun) : undefined,
    });
  }
  return rows;
}

function printRows(rows: Row[], upgrades: boolean): void {
  const outcome = ({ upgrade }: Row): string[] => {
    const words = { upgraded: 'upgraded to', pending: 'would upgrade to', failed: 'failed with' };
    return upgrades
      ? [upgrade ? `${words[upgrade.status]} ${upgrade.to}` : 'left: its source has no newer release']
      : [];
  };
  const behind = rows
    .filter((row) => row.outdated)
    .map((row) => [row.name, row.version, row.upstream ?? '-', row.debian ?? '-', ...outcome(row)]);
  const heads = ['recipe', 'version', 'upstream', 'debian', ...(upgrades ? ['result'] : [])];
  printLines(behind.length > 0 ? table([heads, ...behind]) : ['No newer version was found']);
}

/** Inside a project, that is meant unless there are recipes to look at. */
function chooseProject({ root, report, args, options }: OutdatedCall): string | undefined {
  if (options.project && options.upgrade)
    throw new RopkgError('usage', '--upgrade is for recipes', { hint: '`ropkg update --project` moves a lock on.' });
  if (options.project) return requireProject(root, report);
  const hasRecipes = ignoring(['not-found', 'ENOTDIR'], () => findRecipes(args[0])) !== undefined;
  return hasRecipes || options.upgrade ? undefined : findCurrentProject(root, report);
}

export async function outdated(call: OutdatedCall): Promise<void> {
  const project = chooseProject(call);
  if (project) return outdatedInProject(call, project);
  const { upgrade: upgrades = false } = call.options;
  const rows = await withPins(call.root, (pins) => checkAll(call, pins), call.dryRun);
  if (upgrades) await notifyDaemons(call.root, call.report);
  const failures = rows.flatMap(({ upgrade }) => upgrade?.error ?? []);
  const upgradeJson = ({ to, status, fullName, error }: Upgrade): object => ({
    to,
    status,
    fullName: fullName ?? null,
    error: error?.message ?? null,
  });
  if (call.json)
    printJson(
      rows.map(({ upgrade, ...row }) => (upgrades ? { ...row, upgrade: upgrade ? upgradeJson(upgrade) : null } : row)),
    );
  else {
    for (const error of failures) reportFailure(error, false);
    printRows(rows, upgrades);
  }
  if (failures.length > 0)
    throw new RopkgError('tool-failed', `${plural(failures.length, 'recipe')} could not be upgraded`);
}
