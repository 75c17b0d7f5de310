import { debug } from '../base/debug';
import { RopkgError } from '../base/errors';
import { afterSwitch } from '../disk/live/switched';
import { Root } from '../store/root';
import type { Call } from './call';
import { showDebugLog, wantsDebugLog } from './debug';
import { parseCommandLine } from './program';
import { createReporter, reportFailure } from './reporter';

/** Runs one command line, and resolves to its exit status. */
async function main(argv: string[]): Promise<number> {
  let json = false;
  if (wantsDebugLog()) showDebugLog();
  try {
    if (argv[0]?.startsWith('--serve-') || argv[0] === '--complete' || argv[0] === '--not-found') {
      const { INTERNAL }: typeof import('./internal') = require('./internal');
      if (Object.hasOwn(INTERNAL, argv[0])) return (await INTERNAL[argv[0]]?.(argv.slice(1))) ?? 0;
    }
    const parsed = parseCommandLine(argv);
    if (typeof parsed === 'number') return parsed;
    const { verb, args, options } = parsed;
    json = options.json === true;
    if (options.verbose) showDebugLog();
    // An unset shell variable must not turn into the default root.
    if (options.root === '') throw new RopkgError('usage', '--root is empty');
    const call: Call = {
      root: Root.choose(options.root as string | undefined),
      report: createReporter(),
      dryRun: options.dryRun === true,
      afterSwitch,
      args,
      options,
      json,
    };
    return (await verb.load()(call as Call<never>)) ?? 0;
  } catch (error) {
    return reportFailure(error, json);
  }
}

export function start(): void {
  // The first line of bin/ropkg moves this variable aside: Node would spend 40 ms or more on it at every start.
  const { ROPKG_CA_CERTS } = process.env;
  if (ROPKG_CA_CERTS) process.env.NODE_EXTRA_CA_CERTS = ROPKG_CA_CERTS;
  delete process.env.ROPKG_CA_CERTS;
  main(process.argv.slice(2)).then((status) => {
    debug('phase', () => `done, with status ${status}`);
    process.exit(status);
  });
}
