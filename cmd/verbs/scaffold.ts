import { existsSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { plain } from '../../base/text/text';
import { scaffold as writeRecipe } from '../../builder/recipe/scaffold/scaffold';
import { buildUntilComplete } from '../../builder/recipe/scaffold/trial';
import { notifyDaemons } from '../../store/daemons';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

type ScaffoldCall = Call<{ into?: string; name?: string; debianLibraries?: boolean; build?: boolean }>;

export async function scaffold({ root, args, options, json, report, dryRun = false }: ScaffoldCall): Promise<void> {
  const { into = existsSync('pkgs') ? 'pkgs' : '.', name, debianLibraries = false, build } = options;
  const { path, text } = await writeRecipe(root, args[0] as string, {
    parent: into,
    name,
    debianLibraries,
    dryRun,
    report,
  });
  const shown = relative('.', path);
  const command = `\`ropkg build ${relative('.', dirname(path)) || '.'}\``;
  if (build && !dryRun) {
    report({ type: 'note', message: plain(`Wrote ${shown}`) });
    const fullName = await buildUntilComplete(root, path, report);
    await notifyDaemons(root, report);
    if (json) printJson({ recipe: path, fullName });
    else printLines([plain(`Built ${fullName}; install it with ${command}`)]);
  } else if (json) printJson({ recipe: path, ...(dryRun && { dryRun, text }) });
  else if (dryRun) printLines([`Would write ${shown}:`, ...text.trimEnd().split('\n')].map(plain));
  else printLines([plain(`Wrote ${shown}; build it with ${command}`)]);
}
