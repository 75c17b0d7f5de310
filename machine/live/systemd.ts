/** Asks the running systemd about its units, and gives it jobs. */
import { setTimeout as sleep } from 'node:timers/promises';
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { runTool, type Tool } from '../../base/process/tools';

/** By the names of systemd's properties. */
export interface UnitStatus {
  Id: string;
  ActiveState: string;
  SubState: string;
  ReloadResult: string;
  NRestarts: string;
  MainPID: string;
  FragmentPath: string;
  SourcePath: string;
  DropInPaths: string;
  Type: string;
  RemainAfterExit: string;
  CanReload: string;
}

/** Reads what `systemctl show` prints for one unit. */
function parseStatus(text: string): UnitStatus {
  const value = (key: string): string => new RegExp(`^${key}=(.*)`, 'm').exec(text)?.[1] ?? '';
  return {
    Id: value('Id'),
    ActiveState: value('ActiveState'),
    SubState: value('SubState'),
    ReloadResult: value('ReloadResult'),
    NRestarts: value('NRestarts'),
    MainPID: value('MainPID'),
    FragmentPath: value('FragmentPath'),
    SourcePath: value('SourcePath'),
    DropInPaths: value('DropInPaths'),
    Type: value('Type'),
    RemainAfterExit: value('RemainAfterExit'),
    CanReload: value('CanReload'),
  };
}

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
      const cause = explain(error);
      if (!cause) throw error;
      this.#report({ type: 'warning', message: cause.message });
      return '';
    });
  }

  /** Gives systemd a job for each unit, and does not wait for them. */
  async queue(verb: string, units: string[]): Promise<void> {
    if (units.length > 0) await this.run('systemctl', verb, '--no-block', '--', ...units);
  }

  /** Clears the failures of these units, and with them their limits on starts. */
  async resetFailed(units: string[]): Promise<void> {
    if (units.length > 0) await this.run('systemctl', 'reset-failed', '--', ...units);
  }

  /** The units that run or have failed. Types that only reflect the kernel's state, such as devices, are left out. */
  async units(): Promise<UnitStatus[]> {
    const patterns = ['service', 'socket', 'timer', 'path', 'mount'].map((type) => `*.${type}`);
    const filter = '--state=active,activating,reloading,failed';
    const text = await this.run(
      'systemctl',
      'show',
      filter,
      `--property=${Object.keys(parseStatus('')).join()}`,
      '--',
      ...patterns,
    );
    return text
      .split('\n\n')
      .filter((block) => block.trim())
      .map(parseStatus);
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
  async lastLogLines(unit: string, since: Date): Promise<string[]> {
    const args = ['--quiet', '--output=cat', '--lines=4', `--since=@${Math.floor(since.getTime() / 1000)}`];
    return (await this.run('journalctl', ...args, `_SYSTEMD_UNIT=${unit}`)).split('\n').filter(Boolean);
  }
}
