import { availableParallelism } from 'node:os';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { lazy } from '../../base/lazy';
import { plain } from '../../base/text/text';
import { exportStore } from '../../mirror/export';
import type { MirrorOptions } from '../../system/on-demand/mirror';
import { type Call, parseAddress, parseDuration, parseInteger, parseSize, untilStopped } from '../call';
import { type DebianFlags, readDebianFlags, requireDebianFor } from '../debian-flags';
import { openLog } from '../log';
import { printLines } from '../output';
import { tuneForExport } from '../tuning';

const loadMirror = lazy<typeof import('../../system/on-demand/mirror')>(() => require('../../system/on-demand/mirror'));

/** Clients stop believing a mirror that has not heard from Debian's archive for a day. */
const LONGEST_REFRESH = 12 * 3600 * 1000;

interface Options extends DebianFlags {
  listen?: string;
  tlsCert?: string;
  tlsKey?: string;
  tokenFile?: string;
  compact?: boolean;
  quiet?: boolean;
  maxSize?: string;
  maxQueue?: string;
  refresh?: string;
}

function readMirrorOptions(options: Options, report: Report): MirrorOptions {
  // With one process, a large package would hold up all others.
  const { suite, workers, jobs = Math.max(2, availableParallelism()) } = readDebianFlags(options);
  if (workers && options.jobs !== undefined) throw new RopkgError('usage', '--jobs and --queue contradict each other');
  const refresh = parseDuration('--refresh', options.refresh ?? '15m');
  if (refresh === 0 || refresh > LONGEST_REFRESH) throw new RopkgError('usage', '--refresh must be from 1s to 12h');
  const maxSize = options.maxSize === undefined ? undefined : parseSize('--max-size', options.maxSize);
  const maxQueue = parseInteger('--max-queue', options.maxQueue ?? '1000', 1);
  return { suite, workers, jobs, refresh, maxSize, maxQueue, compact: options.compact, report };
}

export async function exportVerb({ root, options, report: draw }: Call<Options>): Promise<void> {
  const { tlsCert, tlsKey, tokenFile, compact, quiet } = options;
  if ((tlsCert === undefined) !== (tlsKey === undefined))
    throw new RopkgError('usage', '--tls-cert and --tls-key go together');
  requireDebianFor(options, 'maxSize', 'maxQueue', 'refresh');
  const address = parseAddress(options.listen ?? '7080');
  const log = openLog();
  const report: Report = (event) => {
    if (event.type === 'warning') log.add('warning', event.message);
    else if (event.type !== 'note') draw(event);
    else if (!quiet) log.add('info', event.message);
  };
  const onDemand = options.debian === undefined ? undefined : readMirrorOptions(options, report);
  const starting = onDemand && loadMirror().OnDemandMirror.start(root, onDemand);
  tuneForExport();
  const mirror = await starting;
  const server = await exportStore(root, {
    ...address,
    tls: tlsCert === undefined ? undefined : { certificateFile: tlsCert, keyFile: tlsKey as string },
    tokenFile,
    compact,
    extension: mirror,
    report,
    onServed: (served) =>
      quiet || log.add('info', 'request', { ...served, seconds: Number(served.seconds.toFixed(4)) }),
  });
  const stopped = untilStopped();
  const what = onDemand ? `${root.images} and Debian's ${onDemand.suite.name}` : root.images;
  printLines([plain(`Serving ${what} at ${server.url}`)]);
  await stopped;
  if (!quiet) log.add('info', 'stopping');
  await Promise.all([server.close(), mirror?.close()]);
  await log.flush();
}
