/**
 * The process that looks after one service: it runs the setup, starts the command, asks `ready`, and stays until the service
 * has ended. It adopts every orphan below it, so a process that daemonizes or calls setsid remains its descendant.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import { makeFolder, syncFileSystem, writeAtomically } from '../../base/fs/files';
import { checked, native } from '../../base/native';
import { SIGNAL_BASE } from '../../base/process/interruptions';
import type { Root } from '../../store/root';
import { prepareScript, scriptVariables } from '../tasks/script';
import { SHELL } from '../tasks/shell';
import { endProcesses, findProcess, listProcesses, type Process, processTrees, waitUntil } from './processes';
import type { Failure, Order, ServiceFolder, Status } from './records';

/** A server whose port is taken ends within about this time, so none counts as ready before it. */
const SHORTEST_WATCH_MS = 1000;
/** The same, where `ready` says nothing about the service because something else answers it. */
const DOUBTFUL_WATCH_MS = 5000;
/** For `ready` before the start, where one that waits for its server would never end. */
const FIRST_PROBE_MS = 3000;
const BETWEEN_PROBES_MS = 100;
/** For ropkg to prepare the view, which does not count against the service's own limit. */
const VIEW_PATIENCE_MS = 600_000;
/** Tells the keeper, on descriptor 3, that the view is ready and the script starts. */
const ANNOUNCE = `echo >&3; exec ${SHELL} -c -- "$1" "$0" 3>&-`;

/** One script in the project's view. */
class Job {
  readonly child: ChildProcess;
  hasBegun = false;
  /** Undefined while it runs. */
  exitStatus: number | undefined;

  constructor(root: Root, { launcher, projectFile, name }: Order, text: string, output: number) {
    const [program = '', ...words] = launcher;
    this.child = spawn(program, [...words, SHELL, '-c', ANNOUNCE, name, prepareScript(text).text], {
      cwd: dirname(projectFile),
      env: { ...process.env, ...scriptVariables(root, projectFile, text) },
      stdio: ['ignore', output, output, 'pipe'],
      // Its own session, so that a `kill 0` in the script spares the keeper.
      detached: true,
    });
    this.child.stdio[3]?.on('data', () => {
      this.hasBegun = true;
    });
    this.child.on('exit', (code, signal) => {
      const { signals } = process.getBuiltinModule('node:os').constants;
      this.exitStatus = signal ? SIGNAL_BASE + signals[signal] : (code ?? 0);
    });
  }

  get hasEnded(): boolean {
    return this.exitStatus !== undefined;
  }
}

export class Keeper {
  readonly #root: Root;
  readonly #folder: ServiceFolder;
  readonly #order: Order;
  #status: Status;
  /** Node collects the status of these children itself. */
  readonly #jobs = new Set<Job>();
  #isStopping = false;
  #wake: () => void = () => {};

  /** From here on, the service has a status. Its log is this process's stderr. */
  constructor(root: Root, folder: ServiceFolder, order: Order) {
    this.#root = root;
    this.#folder = folder;
    this.#order = order;
    checked(native().adoptOrphans(), 'prctl');
    process.on('SIGCHLD', () => this.#collectOrphans());
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => this.#stop());
    const keeper = { pid: process.pid, started: findProcess(process.pid)?.started ?? 0 };
    this.#status = { format: 1, id: order.id, state: 'starting', keeper, processes: [], since: '' };
    this.#note({ state: order.service.setup ? 'setting-up' : 'starting' });
  }

  /** Resolves when no process of the service is left. */
  async keep(): Promise<void> {
    let failure: Failure | undefined;
    try {
      failure = (await this.#setUp()) ?? (this.#isStopping ? undefined : await this.#serve());
    } finally {
      await this.#endAll();
    }
    if (!this.#isStopping) this.#note({ state: 'failed', failure });
  }

  /** For when the `up` that started it has ended. If that was interrupted, the start is too. */
  abandonStart(): void {
    if (this.#status.state !== 'running') this.#stop();
  }

  /** The status changes at once, so that the next `up` does not wait for this start. */
  #stop(): void {
    this.#isStopping = true;
    this.#note({ state: 'stopped' });
    this.#wake();
  }

  #note(change: Partial<Status>): void {
    const processes = this.#descendants().map(({ pid, started }) => ({ pid, started }));
    this.#status = { ...this.#status, processes, since: new Date().toISOString(), ...change };
    if (this.#isStopping) this.#status.state = 'stopped';
    this.#folder.writeStatus(this.#status);
  }

  #descendants(): Process[] {
    return processTrees(({ parent }) => parent === process.pid);
  }

  #endAll(): Promise<unknown> {
    return endProcesses(() => this.#descendants(), this.#order.service['stop-timeout'] * 1000);
  }

  #collectOrphans(): void {
    const own = new Set([...this.#jobs].map(({ child }) => child.pid));
    for (const { pid, parent, isZombie } of listProcesses())
      if (isZombie && parent === process.pid && !own.has(pid)) native().reapProcess(pid);
    this.#wake();
  }

  /** Resolves to whether the condition came true in time, or the service is to stop. */
  #waitFor(condition: () => boolean, milliseconds: number): Promise<boolean> {
    return waitUntil(() => this.#isStopping || condition(), milliseconds);
  }

  async #begin(text: string, output = 2): Promise<Job> {
    const job = new Job(this.#root, this.#order, text, output);
    this.#jobs.add(job);
    job.child.on('exit', () => {
      this.#jobs.delete(job);
      this.#wake();
    });
    await this.#waitFor(() => job.hasBegun || job.hasEnded, VIEW_PATIENCE_MS);
    return job;
  }

  async #setUp(): Promise<Failure | undefined> {
    const { service, setupMark } = this.#order;
    if (service.setup === undefined) return undefined;
    const job = await this.#begin(service.setup);
    this.#note({});
    await this.#waitFor(() => job.hasEnded, service['setup-timeout'] * 1000);
    if (job.exitStatus !== 0)
      return job.hasEnded ? { kind: 'setup-failed', exitStatus: job.exitStatus } : { kind: 'setup-too-slow' };
    // It may have left a server running, to make a first database.
    await this.#endAll();
    // After a power loss, the mark must not be there without the data.
    syncFileSystem(makeFolder(dirname(setupMark)));
    writeAtomically(setupMark, service.setup, { durable: true });
    return undefined;
  }

  /** Runs `ready` once. It is cut off after `milliseconds`, or when `isPointless` says so. */
  async #probe(ready: string, milliseconds: number, isPointless = (): boolean => false): Promise<boolean> {
    const output = openSync(this.#folder.readyLog, 'w');
    const job = await this.#begin(ready, output);
    closeSync(output);
    await this.#waitFor(() => job.hasEnded || isPointless(), milliseconds);
    if (!job.hasEnded) await endProcesses(() => processTrees(({ pid }) => pid === job.child.pid), 0);
    return job.exitStatus === 0;
  }

  /** A command that succeeds and leaves processes behind has put itself in the background. */
  #hasEnded(main: Job): boolean {
    return main.hasEnded && (main.exitStatus !== 0 || this.#descendants().length === 0);
  }

  /** Resolves to false if the time is over first. */
  async #awaitReady(main: Job, ready: string, deadline: number): Promise<boolean> {
    const hasEnded = (): boolean => this.#hasEnded(main);
    while (performance.now() < deadline) {
      // The last try gets a fair chance, so that what it prints says why it fails.
      const patience = Math.max(deadline - performance.now(), SHORTEST_WATCH_MS);
      if (await this.#probe(ready, patience, hasEnded)) return true;
      if (await this.#waitFor(hasEnded, BETWEEN_PROBES_MS)) return true;
    }
    return false;
  }

  async #serve(): Promise<Failure | undefined> {
    const { command, ready, timeout } = this.#order.service;
    const wasReadyBefore = ready !== undefined && (await this.#probe(ready, FIRST_PROBE_MS));
    if (this.#isStopping) return undefined;
    const main = await this.#begin(command);
    const begun = performance.now();
    this.#note({ state: 'starting', pid: main.child.pid, wasReadyBefore });
    if (ready !== undefined && !(await this.#awaitReady(main, ready, begun + timeout * 1000)))
      return { kind: 'never-ready' };
    const watch = Math.min(wasReadyBefore ? DOUBTFUL_WATCH_MS : SHORTEST_WATCH_MS, timeout * 1000);
    const hasEndedEarly = await this.#waitFor(() => this.#hasEnded(main), begun + watch - performance.now());
    if (!hasEndedEarly) this.#note({ state: 'running' });
    // Signals alone would not keep Node running.
    const timer = setInterval(() => this.#wake(), 60_000);
    while (!this.#isStopping && !this.#hasEnded(main)) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    clearInterval(timer);
    return { kind: 'ended', exitStatus: main.exitStatus };
  }
}
