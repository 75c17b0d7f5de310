/** Draws the debug log, and an error's chain of causes. */
import { hideSecrets, startDebugLog } from '../base/debug';
import { lazy } from '../base/lazy';
import { plain } from '../base/text/text';
import { paint, secondsSinceCall, write } from './output';

const loadSourceMaps = lazy<typeof import('./source-maps')>(() => require('./source-maps'));

export function wantsDebugLog(): boolean {
  return !/^(0|false|)$/i.test(process.env.ROPKG_DEBUG ?? '');
}

export function showDebugLog(): void {
  Error.stackTraceLimit = 30;
  startDebugLog((topic, message) =>
    write(2, `${paint(2, 'dim', `debug ${secondsSinceCall().toFixed(3)} ${topic}:`)} ${plain(message)}\n`),
  );
}

/** The stack of an error and of each cause, with places in the TypeScript. */
export function traceOf(error: unknown): string {
  const { toSourcePlaces } = loadSourceMaps();
  const chain = new Set([error]);
  for (const each of chain) if (each instanceof Error && each.cause !== undefined) chain.add(each.cause);
  const stacks = [...chain].map((each) => (each instanceof Error ? (each.stack ?? each.message) : String(each)));
  return hideSecrets(toSourcePlaces(stacks.join('\ncaused by: ')))
    .split('\n')
    .map((line) => `${plain(line)}\n`)
    .join('');
}
