import { ignoring, RopkgError } from '../../base/errors';
import { initProject } from '../../system/operations/init';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

export function init(call: Call<{ suite?: string }>): void {
  const { json, dryRun = false } = call;
  const folder = ignoring(['ENOENT'], () => process.cwd());
  if (!folder) throw new RopkgError('not-found', 'cannot start a project: the working folder has been deleted');
  const project = initProject(call, folder, call.options.suite);
  if (json) printJson({ project, dryRun });
  else printLines(dryRun ? ['Would write ropkg.toml'] : ['Wrote ropkg.toml', '  next: ropkg add NAME']);
}
