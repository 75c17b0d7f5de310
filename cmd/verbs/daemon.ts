import { plural, showSize } from '../../base/text';
import { type FoundDaemon, findDaemons, stopDaemons } from '../../sandbox/daemon/control';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

const NONE = 'No daemon is running; the next command starts one';

function describe({ pid, answers, current, version, started = '', memory = 0, viewsInUse = 0 }: FoundDaemon): string {
  if (!answers) return `Daemon ${pid} does not answer; \`ropkg daemon stop\` ends it`;
  const build = current ? '' : ` of another build of ropkg (${version})`;
  const since = `${started.slice(0, 16).replace('T', ' ')} UTC`;
  return `Daemon ${pid}${build} has run since ${since}, takes ${showSize(memory)}, and has ${plural(viewsInUse, 'view')} in use`;
}

export async function status({ root, json }: Call): Promise<void> {
  const daemons = await findDaemons(root);
  if (json) printJson({ running: daemons.length > 0, daemons });
  else printLines(daemons.length > 0 ? daemons.map(describe) : [NONE]);
}

export async function stop({ root, json, dryRun = false }: Call): Promise<void> {
  const daemons = await (dryRun ? findDaemons : stopDaemons)(root);
  if (json) return printJson({ dryRun, stopped: daemons });
  const lines = daemons.map(
    ({ pid, viewsInUse }) =>
      `${dryRun ? 'Would stop' : 'Stopped'} daemon ${pid}${viewsInUse ? '; it serves the programs that are running until they end' : ''}`,
  );
  printLines(lines.length > 0 ? lines : [NONE]);
}
