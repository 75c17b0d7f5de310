/** Virtual machines without KVM, for the benchmarks of booting. */
import { spawn } from 'node:child_process';
import { debug } from '../base/debug';

const MACHINE = '-machine q35 -accel tcg -cpu max -smp 2 -m 1024 -display none -serial stdio'.split(' ');
const PATIENCE = 600_000;

export interface Step {
  shows: RegExp;
  /** The answer. */
  type?: string;
}

/** Runs a machine until its console has shown each step in turn. */
export function runMachine(flags: string[], steps: Step[]): Promise<void> {
  return new Promise((resolve, reject) => {
    const args = [...MACHINE, ...flags];
    debug('process', () => `qemu-system-x86_64 ${args.join(' ')}`);
    const qemu = spawn('qemu-system-x86_64', args, { timeout: PATIENCE });
    let text = '';
    let done = 0;
    const read = (chunk: Buffer): void => {
      text += chunk;
      const step = steps[done];
      if (!step?.shows.test(text)) return;
      text = '';
      if (step.type !== undefined) qemu.stdin.write(`${step.type}\n`);
      if (++done === steps.length) qemu.kill('SIGKILL');
    };
    for (const stream of [qemu.stdout, qemu.stderr]) stream.on('data', read);
    qemu.on('error', reject).on('close', () => {
      if (done === steps.length) resolve();
      else reject(new Error(`the console never showed ${steps[done]?.shows}: ${text.slice(-2000)}`));
    });
  });
}
