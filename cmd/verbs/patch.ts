import { plain } from '../../base/text';
import { makePatch } from '../../builder/recipe/patching';
import type { Call } from '../call';
import { printLines } from '../output';

export async function patch({ root, args, options, report }: Call<{ name?: string }>): Promise<void> {
  const path = await makePatch(root, args[0] as string, options.name, report);
  printLines([plain(path ? `Wrote ${path}, and added it to the recipe` : 'Nothing was changed')]);
}
