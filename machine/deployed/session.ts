/** The two calls that `deploy` makes on a machine. The first may lose its connection at any moment, so it leaves a record. */
import { explain, ignoring } from '../../base/errors';
import { readIfPresent, writeAtomically } from '../../base/fs/files';
import { currentNumber } from '../../store/generations';
import { oneAtATime } from '../../store/locking';
import { RECEIVING } from '../../store/own-files';
import type { Root } from '../../store/root';
import { SettingError } from '../../system/config/settings';
import type { Context } from '../../system/context';
import { confirm, findUnconfirmed } from '../../system/operations/confirmation';
import type { Outcome } from '../../system/operations/transaction';
import { runFile } from '../live/booted';
import { leaveUnconfirmed } from '../live/unconfirmed';
import type { Applied, Failure, Offer, Report } from './protocol';
import { receive } from './receive';
import type { Source } from './source';

interface Trace extends Pick<Report, 'applied' | 'failure'> {
  id: string;
  pid: number;
}

function leaveTrace(trace: Trace): void {
  writeAtomically(runFile('deploy.json'), JSON.stringify(trace), { mode: 0o600 });
}

function reportOn(root: Root, { applied, failure }: Partial<Trace>): Report {
  const state = { generation: currentNumber(root), isUnconfirmed: findUnconfirmed(root) !== undefined };
  return { ...state, ...(applied && { applied }), ...(failure && { failure }) };
}

function toFailure(error: unknown): Failure {
  const cause = explain(error);
  if (!cause) throw error;
  const { code, message, hint } = cause;
  return { code, message, hint, key: cause instanceof SettingError ? cause.key : undefined };
}

export function takeDeploy(
  context: Context,
  offer: Offer,
  source: Source,
  describe: (outcome: Outcome) => Pick<Applied, 'lines' | 'json' | 'effects'>,
): Promise<Report> {
  const { root, dryRun } = context;
  return oneAtATime(root, RECEIVING, async () => {
    const trace: Trace = { id: offer.id, pid: process.pid };
    if (!dryRun) leaveTrace(trace);
    try {
      const outcome = await receive(context, offer, source);
      const waits = findUnconfirmed(root)?.pid === process.pid;
      trace.applied = {
        generation: outcome.after.number,
        previous: outcome.before.number,
        waits,
        ...describe(outcome),
      };
    } catch (error) {
      trace.failure = toFailure(error);
    }
    if (!dryRun) leaveTrace(trace);
    return reportOn(root, trace);
  });
}

/** Waits for the first call to end. Then it confirms that call's generation, or if the call has failed, leaves it. */
export function concludeDeploy(context: Context, id: string): Promise<Report> {
  const { root } = context;
  return oneAtATime(root, RECEIVING, async () => {
    const found: Partial<Trace> = JSON.parse(readIfPresent(runFile('deploy.json')) ?? '{}');
    const trace = found.id === id ? found : {};
    const isWaiting = trace.pid !== undefined && findUnconfirmed(root)?.pid === trace.pid;
    // The timer may be quicker.
    if (isWaiting && trace.applied) ignoring(['not-found'], () => confirm(context));
    else if (isWaiting) await leaveUnconfirmed(context, 'could not be applied');
    // The timer's rollback may be under way.
    return oneAtATime(root, 'activation', async () => reportOn(root, trace));
  });
}
