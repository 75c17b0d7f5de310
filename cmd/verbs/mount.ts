import { type DriverName, mountRoot } from '../../fuse/daemon';
import { type Call, untilStopped } from '../call';
import { plain, printLines } from '../output';

export async function mount({ root, args, options, report }: Call<{ driver?: DriverName }>): Promise<void> {
  const stopped = untilStopped();
  const mounted = await mountRoot(root, args[0], { driver: options.driver, report });
  printLines([plain(`Mounted ${root.images} at ${mounted.directory}`)]);
  await Promise.race([mounted.ended, stopped.then(mounted.unmount)]);
  await mounted.ended;
}
