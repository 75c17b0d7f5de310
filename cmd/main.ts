import { RopkgError } from '../base/errors';
import { OWN_DAEMON } from '../sandbox/own-daemon-flag';
import { Root } from '../store/root';
import type { Call } from './call';
import { parseCommandLine } from './program';
import { createReporter, reportFailure } from './reporter';

/** Runs one command line, and resolves to its exit status. */
export async function main(argv: string[]): Promise<number> {
  let json = false;
  try {
    if (argv[0] === OWN_DAEMON) {
      const { runOwnDaemon }: typeof import('../sandbox/own-daemon') = require('../sandbox/own-daemon');
      await runOwnDaemon(argv.slice(1), createReporter());
      return 0;
    }
    const parsed = parseCommandLine(argv);
    if (typeof parsed === 'number') return parsed;
    const { verb, args, options } = parsed;
    json = options.json === true;
    // An unset shell variable must not turn into the default root.
    if (options.root === '') throw new RopkgError('usage', '--root is empty');
    const call: Call = {
      root: Root.choose(options.root as string | undefined),
      report: createReporter(),
      dryRun: options.dryRun === true,
      args,
      options,
      json,
    };
    return (await verb.load()(call as Call<never>)) ?? 0;
  } catch (error) {
    return reportFailure(error, json);
  }
}
