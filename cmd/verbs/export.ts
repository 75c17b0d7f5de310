import { exportStore } from '../../mirror/server';
import { type Call, parseAddress, untilStopped } from '../call';
import { plain, printLines } from '../output';

export async function exportVerb({ root, options, report }: Call<{ listen?: string }>): Promise<void> {
  const address = parseAddress(options.listen ?? '7080');
  const server = await exportStore(root, { ...address, report });
  const stopped = untilStopped();
  printLines([plain(`Serving ${root.images} at ${server.url}`)]);
  await stopped;
  await server.close();
}
