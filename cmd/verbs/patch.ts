import { plain } from '../../base/text/text';
import { makePatch } from '../../builder/recipe/patching';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

export async function patch({
  root,
  args,
  options,
  report,
  json,
  dryRun = false,
}: Call<{ name?: string }>): Promise<void> {
  const path = await makePatch(root, args[0] as string, { name: options.name, report, dryRun });
  if (json) printJson({ patch: path ?? null, dryRun });
  else if (dryRun) printLines([plain(`Would open a shell on the source, write ${path}, and add it to the recipe`)]);
  else printLines([plain(path ? `Wrote ${path}, and added it to the recipe` : 'Nothing was changed')]);
}
