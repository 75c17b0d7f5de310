import { RopkgError } from '../../base/errors';
import { plain } from '../../base/text/text';
import { startWorker } from '../../builder/queue/worker';
import { type Call, untilStopped } from '../call';
import { printLines } from '../output';

export async function worker({ root, options: { queue }, report }: Call<{ queue?: string }>): Promise<void> {
  if (!queue) throw new RopkgError('usage', 'a worker needs --queue redis://HOST');
  const stop = await startWorker(root, queue, report);
  const stopped = untilStopped();
  printLines([plain(`Taking jobs from ${new URL(queue).host}`)]);
  await stopped;
  await stop();
}
