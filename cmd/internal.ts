/** Ways in which ropkg starts itself, and a shell asks it for completions. They are no verbs: users never type them. */
import { Root } from '../store/root';
import { printLines } from './output';
import { createReporter } from './reporter';

async function serveSystem([chosen]: string[]): Promise<void> {
  const { serveSystem: serve }: typeof import('../disk/live/boot') = require('../disk/live/boot');
  // Every program on the machine is served from here, so nothing but SIGKILL may end it.
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGUSR1']) process.on(signal, () => {});
  const report = createReporter();
  process.on('uncaughtException', (error) => report({ type: 'warning', message: String(error.stack) }));
  const mount = await serve(new Root('/'), Number(chosen) || undefined, report);
  printLines(['ready']);
  await mount.ended;
}

export const INTERNAL: Record<string, (args: string[]) => Promise<void>> = {
  '--serve-sandbox': (args) =>
    (require('../sandbox/own-daemon') as typeof import('../sandbox/own-daemon')).runOwnDaemon(args, createReporter()),
  '--serve-system': serveSystem,
  '--complete': async (words) =>
    printLines(await (require('./completion/candidates') as typeof import('./completion/candidates')).complete(words)),
};
