/** Words why a service is not running. */
import { RopkgError } from '../../base/errors';
import { signalOf } from '../../base/process/interruptions';
import { plural } from '../../base/text/text';
import { type Failure, type Order, type Started, type Status, tailOf } from './records';

const LOG_LINES = 20;
const READY_LINES = 5;
/** How libc and Node name that error. It only chooses the words of ours. */
const PORT_IN_USE = /address already in use|EADDRINUSE/i;

function endOf(exitStatus = 0): string {
  const signal = signalOf(exitStatus);
  return signal ? `was killed by ${signal}` : `ended with status ${exitStatus}`;
}

/** A clause. */
export function describeFailure({ kind, exitStatus }: Failure, { service }: Order): string {
  switch (kind) {
    case 'setup-failed':
      return `its setup ${endOf(exitStatus)}`;
    case 'setup-too-slow':
      return `its setup did not end within ${plural(service['setup-timeout'], 'second')}`;
    case 'ended':
      return `it ${endOf(exitStatus)}`;
    case 'never-ready':
      return `it was not ready within ${plural(service.timeout, 'second')}`;
    case 'lost':
      return "ropkg's process that looked after it has ended";
  }
}

const ADVICE: Record<Failure['kind'], string> = {
  'setup-failed': 'the next `ropkg up` runs it again.',
  'setup-too-slow': 'raise its `setup-timeout`.',
  ended: "a service's command must keep running, or leave a process that does.",
  'never-ready': 'check its `ready`, or raise its `timeout`.',
  lost: 'run `ropkg up` again.',
};

/** For a service that `up` has waited for in vain. It has no status if its keeper never ran, or another `up` replaced it. */
export function startError({ folder, order }: Started, status: Status | undefined): RopkgError {
  const start = `cannot start the service ${order.name}`;
  if (status?.state === 'stopped' || folder.readOrder()?.id !== order.id)
    return new RopkgError('conflict', `${start}: it was stopped before it was ready`);
  const failure = status?.failure ?? { kind: 'lost' };
  const asked = failure.kind === 'never-ready' ? tailOf(folder.readyLog, READY_LINES) : [];
  const logged = tailOf(folder.log, LOG_LINES);
  const isAnswered = status?.wasReadyBefore === true;
  const isTaken = failure.kind === 'ended' && (isAnswered || logged.some((line) => PORT_IN_USE.test(line)));
  const evidence = isAnswered ? 'another process answers its `ready`, so ' : '';
  const cause = isTaken ? `, and ${evidence}its port seems to be taken` : '';
  const advice = isTaken ? 'stop the other server, or give this one another port.' : ADVICE[failure.kind];
  return new RopkgError('tool-failed', `${start}: ${describeFailure(failure, order)}${cause}`, {
    output: [...logged, ...asked.map((line) => `ready: ${line}`)],
    hint: `${advice} The whole log is ${folder.log}`,
  });
}
