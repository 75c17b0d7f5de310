import { RopkgError } from '../../base/errors';
import { plain, plural, showSize } from '../../base/text/text';
import { type FoundDaemon, findDaemons, restartDaemons, stopDaemons } from '../../sandbox/daemon/control';
import type { Call } from '../call';
import { printJson, printLines } from '../output';

const NONE = 'No daemon is running; the next command starts one';

function describe({
  pid,
  answers,
  current,
  version,
  started = '',
  memory = 0,
  viewsInUse = 0,
  mountPoint,
}: FoundDaemon): string {
  if (!answers) return `Daemon ${pid} does not answer; \`ropkg daemon stop\` ends it`;
  const build = current || mountPoint ? '' : ` of another build of ropkg (${version})`;
  const job = mountPoint ? `serves ${plain(mountPoint)}` : `has ${plural(viewsInUse, 'view')} in use`;
  const since = `${started.slice(0, 16).replace('T', ' ')} UTC`;
  return `Daemon ${pid}${build} has run since ${since}, takes ${showSize(memory)}, and ${job}`;
}

export async function status({ root, json }: Call): Promise<void> {
  const daemons = await findDaemons(root);
  if (json) printJson({ running: daemons.length > 0, daemons });
  else printLines(daemons.length > 0 ? daemons.map(describe) : [NONE]);
}

export async function stop({ root, json, dryRun = false }: Call): Promise<void> {
  const daemons = await stopDaemons(root, dryRun);
  if (json) return printJson({ dryRun, stopped: daemons });
  const lines = daemons.map(
    ({ pid, viewsInUse }) =>
      `${dryRun ? 'Would stop' : 'Stopped'} daemon ${pid}${viewsInUse ? '; it serves the programs that are running until they end' : ''}`,
  );
  printLines(lines.length > 0 ? lines : [NONE]);
}

export async function restart({ root, json, dryRun = false }: Call): Promise<void> {
  const daemons = await (dryRun ? findDaemons : restartDaemons)(root);
  const silent = daemons.find(({ answers }) => !answers);
  if (silent)
    throw new RopkgError('system', `cannot restart daemon ${silent.pid}: it does not answer`, {
      hint: `run \`kill -9 ${silent.pid}\`; its supervisor then starts another.`,
    });
  if (json) return printJson({ dryRun, restarted: daemons });
  const lines = daemons.map(({ pid, mountPoint }) =>
    plain(`${dryRun ? 'Would restart' : 'Restarted'} daemon ${pid}${mountPoint ? `, which serves ${mountPoint}` : ''}`),
  );
  printLines(lines.length > 0 ? lines : [NONE]);
}
