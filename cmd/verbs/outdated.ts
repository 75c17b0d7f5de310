import { checkFreshness } from '../../builder/recipe/outdated';
import { type Call, findRecipes } from '../call';
import { printJson, printLines, table } from '../output';

export async function outdated({ root, args, report, json }: Call): Promise<void> {
  const rows = await checkFreshness(root, findRecipes(args[0]), report);
  for (const { name, problem } of rows)
    if (problem) report({ type: 'warning', message: `cannot read the release page of ${name}: ${problem}` });
  if (json) return printJson(rows);
  const behind = rows
    .filter((row) => row.outdated)
    .map(({ name, version, upstream, debian }) => [name, version, upstream ?? '-', debian ?? '-']);
  printLines(
    behind.length > 0
      ? table([['recipe', 'version', 'upstream', 'debian'], ...behind])
      : ['No newer version was found'],
  );
}
