import { type DriverName, mountRoot } from '../../fuse/daemon';
import { recoverAfterBoot, settleBeforeShutdown } from '../../system/recovery';
import { type Call, untilStopped } from '../call';
import { plain, printLines } from '../output';

export async function mount(call: Call<{ driver?: DriverName }>): Promise<void> {
  const { root, args, options, report } = call;
  await recoverAfterBoot(call);
  const stopped = untilStopped();
  const mounted = await mountRoot(root, args[0], { driver: options.driver, report });
  printLines([plain(`Mounted ${root.images} at ${mounted.directory}`)]);
  await Promise.race([mounted.ended, stopped.then(mounted.unmount)]);
  await mounted.ended;
  settleBeforeShutdown(root);
}
