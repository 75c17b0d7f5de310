/** Builds a first recipe, and adds to its deps what each failure shows to be missing. */

import type { Report } from '../../../base/events';
import { rewriteTyped } from '../../../base/fs/rewrite';
import { changeList } from '../../../base/toml/edits';
import { withPins } from '../../../store/locking';
import type { Root } from '../../../store/root';
import { buildAll } from '../batch';
import { MissingPackagesError } from '../diagnosis';
import { outputName, type Plan } from '../plan';
import { readRecipe } from '../recipe';

const MAX_TRIES = 20;

function missingIn(error: unknown): string[] {
  if (error instanceof MissingPackagesError) return error.packages;
  return error instanceof Error ? missingIn(error.cause) : [];
}

/** Returns the full name of the result. What was added stays in the recipe, even if it fails in the end. */
export async function buildUntilComplete(root: Root, path: string, report: Report): Promise<string> {
  for (let tries = 1; ; tries++) {
    const { folder, file, recipe } = readRecipe(path);
    const results = await withPins(root, (pins) => buildAll(root, [folder], { report, pins, jobs: 1 }));
    const { error, plan } = results.find((each) => each.error ?? each.folder === folder) ?? {};
    if (!error) return outputName(plan as Plan, recipe.name);
    const missing = results.some((each) => each.folder === folder && each.error === error) ? missingIn(error) : [];
    const add = missing
      .map((name) => (name === recipe.name ? `debian/${name}` : name))
      .filter((name) => !recipe.deps.includes(name));
    if (add.length === 0 || tries === MAX_TRIES) throw error;
    report({ type: 'note', message: `Adding ${add.join(', ')} to deps` });
    rewriteTyped(file.path, file.text, changeList(file, ['deps'], { add }).text);
  }
}
