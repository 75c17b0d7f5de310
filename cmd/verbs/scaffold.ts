import { existsSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { plain } from '../../base/text';
import { scaffold as writeRecipe } from '../../builder/recipe/scaffold/scaffold';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

export async function scaffold({
  root,
  args,
  options,
  json,
  report,
  dryRun = false,
}: Call<{ into?: string; name?: string; debianLibraries?: boolean }>): Promise<void> {
  const parent = options.into ?? (existsSync('pkgs') ? 'pkgs' : '.');
  const { path, text } = await writeRecipe(root, args[0] as string, {
    parent,
    name: options.name,
    debianLibraries: options.debianLibraries ?? false,
    dryRun,
    report,
  });
  if (json) printJson({ recipe: path, ...(dryRun && { dryRun, text }) });
  else if (dryRun) printLines([`Would write ${relative('.', path)}:`, ...text.trimEnd().split('\n')].map(plain));
  else
    printLines([
      plain(`Wrote ${relative('.', path)}; build it with \`ropkg build ${relative('.', dirname(path)) || '.'}\``),
    ]);
}
