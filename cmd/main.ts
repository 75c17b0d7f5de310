import { debug } from '../base/debug';
import { RopkgError } from '../base/errors';
import { reportLockWaits } from '../base/fs/locks';
import { adoptRootUmask } from '../base/fs/umask';
import { lazy } from '../base/lazy';
import { Root } from '../store/root';
import type { Effects } from '../system/context';
import { protectLogins } from '../system/operations/protect-logins';
import { type Call, makeCall, UNITS_FAILED } from './call';
import { showDebugLog, wantsDebugLog } from './debug';
import { wordsOfVerb } from './definitions';
import { HANDLERS } from './handlers';
import { JsonUsageError, parseCommandLine } from './program';
import { createReporter, reportFailure } from './reporter';

const loadInternal = lazy<typeof import('./internal')>(() => require('./internal'));
const loadSpare = lazy<typeof import('./spare')>(() => require('./spare'));

const ASIDE = 'ROPKG_ASIDE_';

function concludeChange({ report, undo = 'ropkg rollback' }: Call, { failedUnits, rebootDue }: Effects): number {
  if (rebootDue.length > 0) report({ type: 'note', message: `A reboot is due, for ${rebootDue.join(', ')}` });
  if (failedUnits.length === 0) return 0;
  const message = `the change is made, but ${failedUnits.join(', ')} failed; \`${undo}\` takes it back`;
  report({ type: 'warning', message });
  return UNITS_FAILED;
}

/** Runs one command line, and resolves to its exit status. */
async function main(argv: string[]): Promise<number> {
  let json = false;
  if (wantsDebugLog()) showDebugLog();
  try {
    if (argv[0]?.startsWith('--') && argv[0] !== '--root') {
      const { INTERNAL } = loadInternal();
      if (Object.hasOwn(INTERNAL, argv[0])) return (await INTERNAL[argv[0]]?.(argv.slice(1))) ?? 0;
    }
    const parsed = parseCommandLine(argv);
    if (typeof parsed === 'number') return parsed;
    const { verb, args, options } = parsed;
    json = options.json === true;
    if (json) process.on('uncaughtException', (error) => process.exit(reportFailure(error, true)));
    if (options.verbose) showDebugLog();
    // An unset shell variable must not turn into the default root.
    if (options.root === '') throw new RopkgError('usage', '--root is empty');
    const call = makeCall(Root.choose(options.root as string | undefined), createReporter(), { args, options });
    protectLogins(call);
    const handle = HANDLERS[wordsOfVerb(verb).join(' ')]?.();
    if (!handle) throw new Error(`cmd/handlers.ts lacks ${verb.usage}`);
    return (await handle(call as Call<never>)) ?? (call.effects ? concludeChange(call, call.effects) : 0);
  } catch (error) {
    return reportFailure(error, json || error instanceof JsonUsageError);
  }
}

/** Every user can read a process's arguments. Setting the title overwrites them, and leaves `process.argv` alone. */
function hideArguments(): void {
  const words = process.argv.slice(2);
  if (words.some((word) => word.includes('://') && word.includes('@')))
    process.title = ['ropkg', ...words.map((word) => word.replace(/:\/\/.*@/s, '://***@'))].join(' ');
}

function runAndExit(argv: string[]): void {
  adoptRootUmask();
  reportLockWaits((event) => createReporter()(event));
  // The front has hidden these from Node's start: they are meant for the user's own programs, or cost 40 ms and more.
  for (const [name, value] of Object.entries(process.env).filter(([each]) => each.startsWith(ASIDE))) {
    process.env[name.slice(ASIDE.length)] = value;
    delete process.env[name];
  }
  // Node would end in silence, and with status 0.
  process.once('beforeExit', () => process.exit(reportFailure(new Error('it waits for what cannot come'), false)));
  main(argv).then((status) => {
    debug('phase', () => `done, with status ${status}`);
    process.exit(status);
  });
}

export function start(): void {
  hideArguments();
  if (process.argv[2] === '--spare') {
    const { awaitCall } = loadSpare();
    awaitCall().then((argv) => (argv ? runAndExit(argv) : process.exit(0)));
  } else runAndExit(process.argv.slice(2));
}
