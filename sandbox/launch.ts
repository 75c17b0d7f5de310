/** Calls native/launch.c, which takes the steps that Node cannot. */
import { closeSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { debugTimer } from '../base/debug';
import { RopkgError } from '../base/errors';
import { nativeFile } from '../base/home';
import { lazy } from '../base/lazy';
import { checked, native, socketPair } from '../base/native';
import { closeAll, type Message, receive, send } from '../base/process/messages';
import { exitStatus } from '../base/process/processes';
import { fromBytes } from '../base/text/text';
import type { BuildStep } from './steps';

const loadRefusal = lazy<typeof import('./refusal')>(() => require('./refusal'));

const PATIENCE_MS = 60_000;
const HINT = '`ropkg doctor` checks this machine.';

const allowed = new Set<string>();

const textOf = (errno: number): string => getSystemErrorMap().get(-errno)?.[1] ?? `error ${errno}`;

/** A namespace could not be built. */
export class StepError extends RopkgError {
  readonly step: BuildStep | undefined;

  constructor(step: BuildStep | undefined, errno: number) {
    const cause = textOf(errno);
    super('system', `the step \`${fromBytes(step?.join(' ') ?? '').slice(0, 300)}\` failed: ${cause}`, { hint: HINT });
    this.step = step;
  }
}

/** The answer comes before the program has let go of its mounts, which takes the kernel as long again. */
async function call(mode: string, given?: Message): Promise<Message> {
  const { ours, theirs } = socketPair('messages');
  const finish = debugTimer('process', () => `launch ${mode}`);
  try {
    if (given) send(ours, given.words, given.fds);
    const pid = native().startProcess([nativeFile('launch'), mode], [], [-1, -1, -1, theirs], '/');
    closeSync(theirs);
    void exitStatus(checked(pid, 'posix_spawn', nativeFile('launch')));
    const answer = await receive(ours, PATIENCE_MS);
    finish(typeof answer === 'string' ? answer : answer.words[0] || 'done');
    if (typeof answer === 'string') throw new RopkgError('system', `launch ${mode} gave no answer`);
    if (answer.words[0]?.startsWith('cannot ')) throw new RopkgError('system', answer.words[0], { hint: HINT });
    return answer;
  } finally {
    closeSync(ours);
  }
}

/** A FUSE mount that no process can see. It lives while `holders` are open, or some view has a copy. */
export async function mountHiddenTree(): Promise<{ device: number; holders: number[] }> {
  const [device, ...holders] = (await call('tree')).fds;
  return { device: device as number, holders };
}

/** A copy of that mount, which one `attach` step can use. */
export async function cloneTree(holders: number[]): Promise<number> {
  return (await call('clone', { words: [], fds: holders })).fds[0] as number;
}

/** Returns the new namespaces, in the order in which they are joined. `trees` has the one for an `attach` step. */
export async function buildNamespace(steps: BuildStep[], trees: number[]): Promise<number[]> {
  const { words, fds } = await call('build', { words: steps.flat(), fds: trees });
  const [number, errno] = words[0]?.split(' ').map(Number) ?? [];
  if (errno === undefined) return fds;
  const step = steps[number as number];
  if (step?.[0] !== 'unshare') throw new StepError(step, errno);
  throw loadRefusal().namespaceRefusal(errno, textOf(errno));
}

/** Fails, with the remedy, unless this user can make these namespaces and mount in them. */
export async function checkNamespaces(which: 'mounts' | 'all' = 'mounts'): Promise<void> {
  if (allowed.has(which)) return;
  closeAll(await buildNamespace([['unshare', which]], []));
  allowed.add(which);
}
