import { existsSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { plain } from '../../base/text';
import { scaffold as writeRecipe } from '../../builder/recipe/scaffold';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

export async function scaffold({ root, args, options, json }: Call<{ into?: string; name?: string }>): Promise<void> {
  const path = await writeRecipe(
    root,
    args[0] as string,
    options.into ?? (existsSync('pkgs') ? 'pkgs' : '.'),
    options.name,
  );
  if (json) printJson({ recipe: path });
  else
    printLines([
      plain(`Wrote ${relative('.', path)}; build it with \`ropkg build ${relative('.', dirname(path)) || '.'}\``),
    ]);
}
