import { readRecipe } from '../../builder/recipe/recipe';
import { addPackages } from '../../system/operations/install';
import { buildRequirements } from '../../system/resolve/from-recipes';
import type { Call } from '../call';
import { printOutcome, reportNotes } from '../outcome';

export async function build(call: Call<{ shell?: boolean }>): Promise<void> {
  const folders = call.args.map((path) => readRecipe(path).folder);
  const outcome = await addPackages(call, `build ${call.args.join(' ')}`, (pins, { suite }) =>
    buildRequirements(call, folders, pins, { shell: call.options.shell, suite }),
  );
  printOutcome(call, outcome, { did: 'Built', would: 'build' }, { notes: reportNotes(call, outcome) });
}
