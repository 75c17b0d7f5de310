/** Runs tasks in processes of their own, so that a crash or a large package costs the server nothing. */
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import pLimit, { type LimitFunction } from 'p-limit';
import { debug } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { nativeFile } from '../../base/home';
import { fromFailure } from '../../builder/queue/protocol';
import type { Reply, Setup, TaskName, Tasks } from './tasks';

/** A process seldom gives memory back, so one that has grown past this is replaced. */
const MAX_KEPT_MEMORY = 300 * 2 ** 20;
const KEPT_STDERR = 2000;

/** Takes one task at a time. It ends when its stdin does, and so never outlives this process. */
class TaskProcess {
  isUsable = true;
  readonly #child: ChildProcessWithoutNullStreams;
  #stderr = '';
  #waiting: { resolve(result: unknown): void; reject(error: unknown): void } | undefined;

  constructor(setup: Setup, report: Report) {
    this.#child = spawn(nativeFile('ropkg'), ['--mirror-tasks', JSON.stringify(setup)]);
    debug('process', () => `${this.#child.pid} starts: ropkg --mirror-tasks`);
    this.#child.stdin.on('error', () => {});
    this.#child.stderr.on('data', (chunk: Buffer) => {
      this.#stderr = (this.#stderr + chunk).slice(-KEPT_STDERR);
    });
    this.#child.on('error', (error) => this.#fail(error.message));
    this.#child.on('close', (status, signal) =>
      this.#fail(signal ? `was killed by ${signal}` : `gave status ${status}`),
    );
    createInterface({ input: this.#child.stdout }).on('line', (line) => {
      // The last line of a process that was killed may be cut short.
      if (line.endsWith('}\t')) this.#take(JSON.parse(line), report);
    });
  }

  run(name: TaskName, input: unknown): Promise<unknown> {
    this.#stderr = '';
    return new Promise((resolve, reject) => {
      this.#waiting = { resolve, reject };
      this.#child.stdin.write(`${JSON.stringify({ name, input })}\n`);
    });
  }

  end(): void {
    this.isUsable = false;
    this.#child.stdin.end();
  }

  #take(reply: Reply, report: Report): void {
    if ('event' in reply) {
      report(reply.event);
      return;
    }
    if (reply.memory > MAX_KEPT_MEMORY) this.end();
    if (reply.failure) this.#waiting?.reject(fromFailure(reply.failure));
    else this.#waiting?.resolve(reply.result);
  }

  #fail(how: string): void {
    this.isUsable = false;
    const output = this.#stderr.split('\n').filter(Boolean);
    this.#waiting?.reject(new RopkgError('tool-failed', `its process ${how}`, { output, retryable: true }));
  }
}

export interface PoolOptions {
  size: number;
  /** Whether a process waits for the next task, which then need not wait for a start. */
  keepsProcesses: boolean;
  report: Report;
}

export class ProcessPool {
  readonly #setup: Setup;
  readonly #options: PoolOptions;
  readonly #limit: LimitFunction;
  readonly #busy = new Set<TaskProcess>();
  #idle: TaskProcess[] = [];
  #isClosed = false;

  constructor(setup: Setup, options: PoolOptions) {
    this.#setup = setup;
    this.#options = options;
    this.#limit = pLimit(options.size);
    if (options.keepsProcesses) this.#idle.push(new TaskProcess(setup, options.report));
  }

  run<Name extends TaskName>(name: Name, input: Tasks[Name]['input']): Promise<Tasks[Name]['result']> {
    return this.#limit(async () => {
      if (this.#isClosed) throw new RopkgError('busy', 'the mirror is stopping', { retryable: true });
      this.#idle = this.#idle.filter(({ isUsable }) => isUsable);
      const taker = this.#idle.pop() ?? new TaskProcess(this.#setup, this.#options.report);
      this.#busy.add(taker);
      try {
        // The other end is this same program.
        return (await taker.run(name, input)) as Tasks[Name]['result'];
      } finally {
        this.#busy.delete(taker);
        if (this.#options.keepsProcesses) this.#idle.push(taker);
        else taker.end();
      }
    });
  }

  /** Cuts off the tasks that are under way. Each leaves the root and the repository whole at any moment. */
  close(): void {
    this.#isClosed = true;
    for (const each of [...this.#idle, ...this.#busy]) each.end();
  }
}
