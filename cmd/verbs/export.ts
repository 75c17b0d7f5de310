import { RopkgError } from '../../base/errors';
import { exportStore } from '../../mirror/server';
import { type Call, untilStopped } from '../call';
import { plain, printLines } from '../output';

function parseAddress(text: string): { host: string; port: number } {
  const [, bracketed, host, port] = /^(?:(?:\[([^\]]+)\]|([^:]*)):)?(\d{1,5})$/.exec(text.trim()) ?? [];
  if (port === undefined || Number(port) > 65_535)
    throw new RopkgError('usage', `--listen must be HOST:PORT, not ${JSON.stringify(text)}`);
  return { host: bracketed || host || '127.0.0.1', port: Number(port) };
}

export async function exportVerb({ root, options, report }: Call<{ listen?: string }>): Promise<void> {
  const address = parseAddress(options.listen ?? '7080');
  const server = await exportStore(root, { ...address, report });
  const stopped = untilStopped();
  printLines([plain(`Serving ${root.images} at ${server.url}`)]);
  await stopped;
  await server.close();
}
