import { plain } from '../../base/text/text';
import { findCurrentProject } from '../../system/config/projects';
import { removeNearest } from '../../system/operations/project-remove';
import { remove as removeFromRoot } from '../../system/operations/remove';
import type { Call } from '../call';
import { outcomeJson, outcomeLines, printOutcome, showProjectFile, type Wording } from '../outcome';
import { printJson, printLines } from '../output';

const WORDING: Wording = { did: 'Removed', would: 'remove' };

export async function remove(call: Call<{ global?: boolean }>): Promise<void> {
  const { args, options, report, dryRun } = call;
  const path = options.global ? undefined : findCurrentProject(call.root, report);
  if (!path) return printOutcome(call, await removeFromRoot(call, args), WORDING);
  const { project, root, isUnread } = await removeNearest(call, path, args);
  const file = showProjectFile(path);
  if (root && !isUnread) {
    const message = `note: ${file} does not list ${root.words.join(', ')}, so this removes from the root`;
    report({ type: 'note', message });
  }
  if (project && call.json) return printJson({ ...outcomeJson(call, project), root: root && outcomeJson(call, root) });
  if (project)
    printLines([
      plain(`${dryRun ? 'Would remove' : 'Removed'} ${project.words.join(', ')} from ${file}`),
      ...outcomeLines(call, project),
    ]);
  if (root) printOutcome(call, root, WORDING);
}
