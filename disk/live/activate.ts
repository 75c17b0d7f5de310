/** On a booted system: brings users, /etc, units and the boot menu in line with the current generation. */
import { cannot, explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { listMounts } from '../../base/mounts';
import { runTool, type Tool } from '../../base/tools';
import { deriveFiles } from '../../sandbox/derive';
import { notifyDaemons } from '../../store/daemons';
import { currentGeneration, tryReadGeneration } from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import { readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import { readMachine } from '../../system/config/machine';
import { syncBootEntries } from './boot-entries';
import { type Configured, configure, readConfigured } from './configure';
import { setUpPackages } from './set-up';

/** Restarting these would end sessions, or redo what is meant for the boot. */
const NEVER_RESTARTED = /^(getty|dbus|systemd-|ropkg-|remote-|machines|e2scrub)|\.(target|mount)$/;

async function followUnits(root: Root, before: Configured, after: Configured, report: Report): Promise<void> {
  const tell = (tool: Tool, ...args: string[]): Promise<unknown> =>
    runTool(tool, args).catch((error: unknown) => {
      if (!explain(error)) throw error;
      report({ type: 'warning', message: explain(error)?.message as string });
    });
  const act = (verb: string, units: string[]): Promise<unknown> | undefined =>
    units.length > 0 ? tell('systemctl', verb, '--no-block', '--', ...units) : undefined;
  const [old, now] = [Object.keys(before.units), Object.keys(after.units)];
  const changed = now.filter(
    (unit) => unit in before.units && before.units[unit] !== after.units[unit] && !NEVER_RESTARTED.test(unit),
  );
  await act(
    'stop',
    old.filter((unit) => !now.includes(unit)),
  );
  await setUpPackages({
    root,
    before: tryReadGeneration(root, before.generation),
    after: currentGeneration(root),
    report,
  });
  if (JSON.stringify([before.units, before.etc]) === JSON.stringify([after.units, after.etc])) return;
  await tell('systemctl', 'daemon-reload');
  await act(
    'start',
    now.filter((unit) => !old.includes(unit)),
  );
  await act('try-restart', changed);
}

/** Does nothing unless `pack` made this root and it is the one that is running. */
export async function activate(root: Root, report: Report): Promise<void> {
  const machine = root.path === '/' ? readMachine(root) : undefined;
  if (!machine) return;
  await oneAtATime(root, 'activation', async () => {
    const [generation, before] = [currentGeneration(root), readConfigured(root)];
    try {
      if (!listMounts().some(({ point }) => point === '/boot')) throw new RopkgError('system', '/boot is not mounted');
      await syncBootEntries(root, '/boot', generation, machine, { durable: true, report });
      if (before.generation === generation.number) return;
      const { keys } = await deriveFiles(
        root,
        readClosure(
          root,
          generation.requests.map((request) => request.fullName),
        ),
        report,
      );
      const { state } = await configure(root, generation, { derived: keys, durable: true, report });
      await notifyDaemons(root, report);
      await followUnits(root, before, state, report);
    } catch (error) {
      throw cannot(`bring the system in line with generation ${generation.number}`, error, {
        hint: 'mend the cause and run `ropkg apply`, or go back with `ropkg rollback`.',
      });
    }
  });
}
