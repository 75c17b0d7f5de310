/** Asks the running systemd about its units, and gives it jobs. */
import { setTimeout as sleep } from 'node:timers/promises';
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { runTool, type Tool } from '../../base/process/tools';

const PROPERTIES = [
  'Id',
  'ActiveState',
  'SubState',
  'ReloadResult',
  'NRestarts',
  'MainPID',
  'FragmentPath',
  'SourcePath',
  'DropInPaths',
  'Type',
  'RemainAfterExit',
  'CanReload',
] as const;

export type UnitStatus = Record<(typeof PROPERTIES)[number], string>;

/** Longer than a unit's own start limit, unless that is none. */
const JOB_PATIENCE_MS = 600_000;

export const isRunning = ({ ActiveState }: UnitStatus): boolean => /^(active|activating|reloading)$/.test(ActiveState);
export const isFailing = ({ ActiveState, SubState }: UnitStatus): boolean =>
  ActiveState === 'failed' || SubState === 'auto-restart';

export class Systemd {
  readonly #report: Report;

  constructor(report: Report) {
    this.#report = report;
  }

  /** One step that fails must not keep the others from being done, so it is only a warning. */
  run(tool: Tool, ...args: string[]): Promise<string> {
    return runTool(tool, args).catch((error: unknown) => {
      if (!explain(error)) throw error;
      this.#report({ type: 'warning', message: explain(error)?.message as string });
      return '';
    });
  }

  /** Does not wait. */
  async queue(verb: string, units: string[]): Promise<void> {
    if (units.length > 0) await this.run('systemctl', verb, '--no-block', '--', ...units);
  }

  /** Clears the failures of these units, and with them their limits on starts. */
  async forgive(units: string[]): Promise<void> {
    if (units.length > 0) await this.run('systemctl', 'reset-failed', '--', ...units);
  }

  /** The units that run or have failed, less those that only mirror the kernel. */
  async units(): Promise<UnitStatus[]> {
    const patterns = ['service', 'socket', 'timer', 'path', 'mount'].map((type) => `*.${type}`);
    const filter = '--state=active,activating,reloading,failed';
    const text = await this.run('systemctl', 'show', filter, `--property=${PROPERTIES.join()}`, '--', ...patterns);
    return text
      .split('\n\n')
      .filter((block) => block.trim())
      .map((block) => {
        const value = (key: string): string => new RegExp(`^${key}=(.*)`, 'm').exec(block)?.[1] ?? '';
        return Object.fromEntries(PROPERTIES.map((key) => [key, value(key)])) as UnitStatus;
      });
  }

  async jobs(): Promise<{ id: string; unit: string; isRunning: boolean }[]> {
    const text = await this.run('systemctl', 'list-jobs', '--no-legend', '--full');
    return [...text.matchAll(/^\s*(\d+)\s+(\S+)\s+\S+\s+(\S+)/gm)].map(([, id = '', unit = '', state]) => ({
      id,
      unit,
      isRunning: state === 'running',
    }));
  }

  /**
   * Waits for the jobs that are not among `earlier`, and returns the units of those that are left. A job that only waits
   * for an earlier one is not waited for: that one may be the unit that ropkg was called from.
   */
  async finish(earlier: ReadonlySet<string>): Promise<string[]> {
    for (let deadline = Date.now() + JOB_PATIENCE_MS, pause = 50, idle = 0; ; pause = Math.min(pause * 1.5, 1000)) {
      const ours = (await this.jobs()).filter(({ id, unit }) => !earlier.has(id) && !unit.startsWith('ropkg-boot.'));
      idle = ours.some((job) => job.isRunning) ? 0 : idle + 1;
      if (ours.length === 0 || idle > 3 || Date.now() > deadline) return ours.map(({ unit }) => unit);
      await sleep(pause);
    }
  }

  /** The last lines that a unit has logged since a time. */
  async lastWords(unit: string, since: Date): Promise<string[]> {
    const args = ['--quiet', '--output=cat', '--lines=4', `--since=@${Math.floor(since.getTime() / 1000)}`];
    return (await this.run('journalctl', ...args, `_SYSTEMD_UNIT=${unit}`)).split('\n').filter(Boolean);
  }
}
