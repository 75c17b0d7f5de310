/** The options that `export --debian` and `mirror --debian` share. */
import { RopkgError } from '../base/errors';
import { sortedUnique } from '../base/text/text';
import type { QueueOptions } from '../builder/queue/wish-coordinator';
import { archiveNameSchema, type Suite } from '../store/generations';
import { parseAddress, parseInteger } from './call';

export interface DebianFlags {
  debian?: string;
  components?: string;
  jobs?: string;
  queue?: string;
  workerListen?: string;
}

/** Throws if one of the options is given, and `--debian` is not. */
export function requireDebianFor(options: object, ...further: string[]): void {
  const given = new Map(Object.entries(options));
  const stray = ['components', 'jobs', 'queue', 'workerListen', ...further].find(
    (name) => given.get(name) !== undefined,
  );
  if (stray && given.get('debian') === undefined)
    throw new RopkgError(
      'usage',
      `--${stray.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)} goes with --debian`,
    );
}

function parseArchiveName(flag: string, example: string, text: string): string {
  const name = archiveNameSchema.safeParse(text.toLowerCase()).data;
  if (name === undefined)
    throw new RopkgError('usage', `${flag} must be such as ${example}, not ${JSON.stringify(text)}`);
  return name;
}

export function readDebianFlags(options: DebianFlags): {
  suite: Suite;
  jobs: number | undefined;
  workers: QueueOptions | undefined;
} {
  const { debian = '', components = 'main', jobs, queue, workerListen } = options;
  if (workerListen !== undefined && queue === undefined)
    throw new RopkgError('usage', '--worker-listen goes with --queue');
  const names = sortedUnique(
    components.split(',').map((each) => parseArchiveName('--components', 'main,contrib', each)),
  );
  return {
    suite: {
      name: parseArchiveName('--debian', 'trixie', debian),
      ...(names.join() !== 'main' && { components: names }),
    },
    jobs: jobs === undefined ? undefined : parseInteger('--jobs', jobs, 1),
    workers: queue === undefined ? undefined : { queue, listen: parseAddress(workerListen ?? '0', '--worker-listen') },
  };
}
