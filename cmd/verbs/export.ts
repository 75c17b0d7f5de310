import { RopkgError } from '../../base/errors';
import { plain } from '../../base/text/text';
import { exportStore } from '../../mirror/export';
import { type Call, parseAddress, untilStopped } from '../call';
import { openLog } from '../log';
import { printLines } from '../output';
import { tuneForExport } from '../tuning';

interface Options {
  listen?: string;
  tlsCert?: string;
  tlsKey?: string;
  tokenFile?: string;
  compact?: boolean;
  quiet?: boolean;
}

export async function exportVerb({ root, options, report }: Call<Options>): Promise<void> {
  const { tlsCert, tlsKey, tokenFile, compact, quiet } = options;
  if ((tlsCert === undefined) !== (tlsKey === undefined))
    throw new RopkgError('usage', '--tls-cert and --tls-key go together');
  const log = openLog();
  tuneForExport();
  const server = await exportStore(root, {
    ...parseAddress(options.listen ?? '7080'),
    tls: tlsCert === undefined ? undefined : { certificateFile: tlsCert, keyFile: tlsKey as string },
    tokenFile,
    compact,
    report: (event) => {
      if (event.type === 'warning') log.add('warning', event.message);
      else if (event.type !== 'note') report(event);
      else if (!quiet) log.add('info', event.message);
    },
    onServed: (served) =>
      quiet || log.add('info', 'request', { ...served, seconds: Number(served.seconds.toFixed(4)) }),
  });
  const stopped = untilStopped();
  printLines([plain(`Serving ${root.images} at ${server.url}`)]);
  await stopped;
  if (!quiet) log.add('info', 'stopping');
  await server.close();
  await log.flush();
}
