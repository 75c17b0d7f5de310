import { RopkgError } from '../../base/errors';
import { plain } from '../../base/text';
import type { DriverName } from '../../fuse/daemon';
import { mount as mountStore } from '../../system/mount/mount';
import { type Call, onlyRepository, type RepoOptions, untilStopped } from '../call';
import { stopOptimizing } from '../optimizer';
import { printLines, toJson } from '../output';

export async function mount(call: Call<RepoOptions & { driver?: DriverName; lazy?: boolean }>): Promise<void> {
  const { root, args, options } = call;
  const { driver, lazy, repo, allowUnsigned } = options;
  if (repo !== undefined && !lazy) throw new RopkgError('usage', '--repo goes with --lazy');
  const only = onlyRepository(repo === undefined ? { ...options, allowUnsigned: false } : options);
  const stopped = untilStopped();
  const mounted = await mountStore(call, { directory: args[0], driver, lazy, only, allowUnsigned });
  stopOptimizing();
  if (call.json) printLines([toJson({ store: root.images, directory: mounted.directory })]);
  else printLines([plain(`Mounted ${root.images} at ${mounted.directory}`)]);
  await Promise.race([mounted.ended, stopped.then(mounted.unmount)]);
  await mounted.ended;
}
