import { RopkgError } from '../../base/errors';
import { Supervisor } from '../../base/process/supervisor';
import { plain } from '../../base/text/text';
import type { DriverName } from '../../fuse/daemon';
import { MountControl } from '../../system/mount/control';
import { mount as mountStore } from '../../system/mount/mount';
import { type Call, onlyRepositoryOrStore, type RepoOptions, untilStopped } from '../call';
import { printLines, toJson } from '../output';
import { tuneForServing } from '../tuning';

export async function mount(call: Call<RepoOptions & { driver?: DriverName; lazy?: boolean }>): Promise<void> {
  const { root, args, options } = call;
  const { driver, lazy, repo, allowUnsigned } = options;
  if (repo !== undefined && !lazy) throw new RopkgError('usage', '--repo goes with --lazy');
  const only = onlyRepositoryOrStore(options);
  const supervisor = new Supervisor();
  const stopped = Promise.race([untilStopped(true), ...(supervisor.isStopping ? [undefined] : [])]);
  const mounted = await mountStore(call, supervisor, { directory: args[0], driver, lazy, only, allowUnsigned });
  const control = new MountControl(root, mounted, supervisor, call.report);
  tuneForServing();
  const line = call.json
    ? toJson({ store: root.images, directory: mounted.directory })
    : plain(`Mounted ${root.images} at ${mounted.directory}`);
  if (!supervisor.isResuming) printLines([line]);
  try {
    await Promise.race([mounted.ended, stopped.then(() => control.stop())]);
    await mounted.ended;
  } finally {
    supervisor.finish();
  }
}
