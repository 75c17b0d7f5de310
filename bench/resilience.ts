/** How long programs wait when a daemon is killed, and how its memory grows with the views that it has served. */
import { readFileSync, statfsSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { viewPath } from '../fuse/view-path';
import { Root } from '../store/root';
import { debianWorkload } from './fixtures';
import { NODE, race, record, recordTimes } from './measure';
import { fresh, ropkg, run, startService } from './shell';

export async function resilience(): Promise<void> {
  const { root, fullName, closure } = debianWorkload('ack');
  const mountPoint = fresh('mount');
  const supervisor = await startService(ropkg(root, 'mount', mountPoint));
  const daemon = (): number => Number(run(['pgrep', '-P', String(supervisor.pid)]));
  const megabytes = (): number =>
    Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${daemon()}/status`, 'utf8'))?.[1]) * 0.001024;
  const visit = async (from: number, to: number): Promise<void> => {
    for (let number = from; number < to; number++)
      statSync(`${mountPoint}/${viewPath(new Root(root), [`folder=p${number}`, fullName])}/system/usr/bin/ack`);
    await sleep(1000);
  };
  try {
    await visit(0, 100);
    const few = megabytes();
    await visit(100, 10_000);
    record('memory after 100 views', few, 'MB');
    record('memory after 10,000 views / after 100', megabytes() / few, 'x', { atMost: 1.5 });
    // The next daemon has to take over all that the kernel knows.
    run(['find', ...closure.map((each) => `${mountPoint}/${each.fullName}`), '-size', '-0']);
    const pause = {
      prepare(): () => void {
        const pid = daemon();
        return (): void => {
          process.kill(pid, 'SIGKILL');
          statfsSync(mountPoint);
        };
      },
    };
    const times = await race(21, { 'the pause': pause, 'node -e 0': NODE });
    recordTimes('a killed daemon', times);
    record('a killed daemon: the pause / node -e 0', times['the pause'] / times['node -e 0'], 'x', { atMost: 5 });
  } finally {
    await supervisor.stop();
  }
}
