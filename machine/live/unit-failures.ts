/** Finds which units have failed because of a change, and says what has become of the others. */
import type { Report } from '../../base/events';
import { isFailing, type Systemd, type UnitStatus } from './systemd';

/** Names of units. */
export type UnitPlan = Record<'stop' | 'start' | 'restart' | 'reload', string[]>;

export interface Aftermath {
  plan: UnitPlan;
  /** Units that had failed before the change, and have not been started again. */
  failedBefore: string[];
  /** Units whose jobs have not ended. */
  waiting: string[];
  since: Date;
}

export async function reportUnits(
  systemd: Systemd,
  { plan, failedBefore, waiting, since }: Aftermath,
  report: Report,
): Promise<string[]> {
  const now = await systemd.units();
  const gone = now
    .filter((each) => isFailing(each) && (plan.stop.includes(each.Id) || !each.FragmentPath))
    .map(({ Id }) => Id);
  await systemd.resetFailed(gone);
  const hasFailed = (status: UnitStatus): boolean => {
    const { Id, ReloadResult, NRestarts } = status;
    if (plan.reload.includes(Id) && !/^(success)?$/.test(ReloadResult)) return true;
    if ((plan.start.includes(Id) || plan.restart.includes(Id)) && Number(NRestarts) > 0) return true;
    return isFailing(status) && !gone.includes(Id) && !failedBefore.includes(Id);
  };
  const failed = now.filter(hasFailed);
  const fine = new Set(now.filter((each) => !failed.includes(each) && !waiting.includes(each.Id)).map(({ Id }) => Id));
  for (const [what, names] of Object.entries({ Started: plan.start, Restarted: plan.restart, Reloaded: plan.reload })) {
    const shown = names.filter((unit) => fine.has(unit) && !unit.startsWith('ropkg-'));
    if (shown.length > 0) report({ type: 'note', message: `${what} ${shown.join(', ')}` });
  }
  if (waiting.length > 0) report({ type: 'note', message: `Still starting: ${waiting.join(', ')}` });
  for (const status of failed) {
    const what =
      isFailing(status) || !plan.reload.includes(status.Id) ? 'has failed' : 'could not reload, and runs on as it was';
    report({ type: 'warning', message: `${status.Id} ${what}; see \`journalctl -u ${status.Id}\`` });
    for (const line of await systemd.lastLogLines(status.Id, since)) report({ type: 'note', message: `  | ${line}` });
  }
  return failed.map(({ Id }) => Id).sort();
}
