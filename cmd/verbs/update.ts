import { plain } from '../../base/text/text';
import { findCurrentProject } from '../../system/config/projects';
import { lockPathOf } from '../../system/lock/lockfile';
import { updateProject } from '../../system/operations/project';
import { update as updateRoot } from '../../system/operations/update';
import { difference } from '../../system/query/difference';
import type { Call } from '../call';
import { differenceJson, differenceLines, printOutcome, showProjectFile } from '../outcome';
import { printJson, printLines } from '../output';

export async function update(call: Call<{ file?: string }>): Promise<void> {
  const { options, args, dryRun = false } = call;
  if (options.file === undefined) {
    const project = call.json ? undefined : findCurrentProject(call.root, call.report);
    if (project) {
      const command = ['ropkg update --file', showProjectFile(project), ...args].join(' ');
      call.report({ type: 'note', message: `note: this updates the root; for the project, run \`${command}\`` });
    }
    return printOutcome(call, await updateRoot(call, args), { did: 'Updated', would: 'update' });
  }
  const { before, after } = await updateProject(call, options.file, args);
  const lock = lockPathOf(options.file);
  const changes = difference(before, after);
  if (call.json) printJson({ lock, dryRun, ...differenceJson(changes) });
  else printLines([plain(`${dryRun ? 'Would update' : 'Updated'} ${lock}`), ...differenceLines(changes)]);
}
