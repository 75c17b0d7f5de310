/** Calls native/launch.c, which takes the steps that Node cannot. */
import { closeSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { nativeFile } from '../base/addon';
import { explain, RopkgError } from '../base/errors';
import { type Message, receive, send } from '../base/messages';
import { socketPair } from '../base/native';
import { bytesOf, startProgram } from '../base/processes';
import { fromBytes } from '../base/text';
import type { BuildStep } from './steps';

const PATIENCE_MS = 60_000;
const HINT = 'a container must be allowed to create user namespaces; `ropkg doctor` checks this machine.';

/** A namespace could not be built. */
export class StepError extends RopkgError {
  readonly step: BuildStep | undefined;

  constructor(step: BuildStep | undefined, errno: number) {
    const cause = getSystemErrorMap().get(-errno)?.[1] ?? `error ${errno}`;
    super('system', `the step \`${fromBytes(step?.join(' ') ?? '').slice(0, 300)}\` failed: ${cause}`, { hint: HINT });
    this.step = step;
  }
}

async function call(mode: string, given?: Message): Promise<Message> {
  const { ours, theirs } = socketPair('messages');
  try {
    if (given) send(ours, given.words, given.fds);
    const running = startProgram(`launch ${mode}`, [nativeFile('launch'), mode], { fds: [theirs] });
    closeSync(theirs);
    const [answer] = await Promise.all([receive(ours, PATIENCE_MS), bytesOf(running)]);
    if (typeof answer === 'string') throw new RopkgError('system', `launch ${mode} gave no answer`);
    return answer;
  } catch (error) {
    const cause = explain(error);
    throw cause?.code === 'tool-failed' ? new RopkgError('system', cause.message, { hint: HINT, cause }) : error;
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

/** Returns the new namespaces, in the order in which they are joined. */
export async function buildNamespace(steps: BuildStep[], tree: number): Promise<number[]> {
  const { words, fds } = await call('build', { words: steps.flat(), fds: [tree] });
  const [number, errno] = words[0]?.split(' ').map(Number) ?? [];
  if (errno !== undefined) throw new StepError(steps[number as number], errno);
  return fds;
}
