import { lazy } from '../../base/lazy';
import { readRecipe } from '../../builder/recipe/recipe';
import { HOST_ARCH } from '../../store/names';
import { addPackages } from '../../system/operations/install';
import { buildRequirements } from '../../system/resolve/from-recipes';
import type { Call } from '../call';
import { printOutcome, reportNotes } from '../outcome';

const loadBatch = lazy<typeof import('./batch')>(() => require('./batch'));

type BuildCall = Call<{ shell?: boolean; check?: boolean; arch?: string }>;

export async function build(call: BuildCall): Promise<void> {
  const folders = call.args.map((path) => readRecipe(path).folder);
  const { shell, check, arch = HOST_ARCH } = call.options;
  // This machine cannot run the result, so it goes into the store and no further.
  if (arch !== HOST_ARCH) return loadBatch().buildIntoStore(call, folders);
  const outcome = await addPackages(call, `build ${call.args.join(' ')}`, (pins, { suite }) =>
    buildRequirements(call, folders, pins, { shell, check, suite }),
  );
  printOutcome(call, outcome, { did: 'Built', would: 'build' }, { notes: reportNotes(call, outcome) });
}
