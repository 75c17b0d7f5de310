/** A coordinator's jobs in Redis. It follows each to its end, whatever Redis forgets, and leaves none behind. */
import { randomUUID } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ConnectionOptions, Queue, QueueEvents } from 'bullmq';
import { messageOf, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { bullmq, type JobResult, QUEUE } from './protocol';

/** An event can be lost with the connection, so each job is also asked after. */
const POLL_MS = 2000;
/** For one answer from Redis, which may be restarting. */
const PATIENCE_MS = 60_000;
const CLOSING_MS = 3000;
const MAX_LOSSES = 3;
/** In seconds. For the jobs of a coordinator that was killed. */
const KEPT = { age: 3600 };

function within<Result>(milliseconds: number, asking: Promise<Result>): Promise<Result> {
  const late = async (): Promise<never> => {
    await sleep(milliseconds, undefined, { ref: false });
    throw new RopkgError('network', `Redis has not answered for ${milliseconds / 1000} s`);
  };
  return Promise.race([asking, late()]);
}

export class Jobs {
  readonly #queue: Queue;
  readonly #events: QueueEvents;
  readonly #report: Report;
  /** By id, the function that has each open job looked at at once. */
  readonly #open = new Map<string, () => void>();
  #isClosed = false;

  static async open(connection: ConnectionOptions, report: Report): Promise<Jobs> {
    const jobs = new Jobs(connection, report);
    await jobs.#events.waitUntilReady();
    if ((await jobs.#queue.getWorkersCount()) === 0)
      report({ type: 'note', message: 'Waiting for a worker; start one with `ropkg worker --queue`.' });
    return jobs;
  }

  private constructor(connection: ConnectionOptions, report: Report) {
    this.#queue = new (bullmq().Queue)(QUEUE, { connection });
    this.#events = new (bullmq().QueueEvents)(QUEUE, { connection });
    this.#report = report;
    const said = new Set<string>();
    for (const each of [this.#queue, this.#events] as EventEmitter[])
      each.on(
        'error',
        ({ message }: Error) =>
          said.size < said.add(message).size && report({ type: 'warning', message: `Redis: ${message}` }),
      );
    for (const event of ['completed', 'failed'] as const)
      this.#events.on(event, ({ jobId }: { jobId: string }) => this.#open.get(jobId)?.());
  }

  async run(label: string, data: object): Promise<JobResult> {
    // Redis would count from 1 again after a loss.
    const jobId = randomUUID();
    this.#open.set(jobId, () => {});
    try {
      for (let losses = 0; losses <= MAX_LOSSES && !this.#isClosed; losses++) {
        if (losses > 0)
          this.#report({ type: 'warning', message: `Redis has lost the job ${label}; it is queued again` });
        await within(PATIENCE_MS, this.#queue.add(label, data, { jobId, removeOnComplete: KEPT, removeOnFail: KEPT }));
        const result = await this.#follow(jobId);
        if (result) return result;
      }
      throw new RopkgError('tool-failed', `Redis has lost it ${MAX_LOSSES + 1} times`);
    } catch (error) {
      const message = `no worker could finish ${label}: ${messageOf(error)}`;
      throw new RopkgError('tool-failed', message, { cause: error, retryable: true });
    } finally {
      await this.#remove(jobId);
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#open.keys()].map((jobId) => this.#remove(jobId)));
    await within(CLOSING_MS, Promise.all([this.#queue.close(), this.#events.close()])).catch(() => {});
  }

  /** Undefined if the job is gone. */
  async #follow(jobId: string): Promise<JobResult | undefined> {
    while (!this.#isClosed) {
      const woken = new Promise<void>((wake) => this.#open.set(jobId, wake));
      const state = await within(PATIENCE_MS, this.#queue.getJobState(jobId));
      if (['completed', 'failed', 'unknown'].includes(state)) {
        const job = await within(PATIENCE_MS, this.#queue.getJob(jobId));
        if (job && state === 'failed') throw new RopkgError('tool-failed', job.failedReason);
        if (state === 'unknown') await within(PATIENCE_MS, this.#queue.remove(jobId));
        return job?.returnvalue ?? undefined;
      }
      await Promise.race([woken, sleep(POLL_MS)]);
    }
    return undefined;
  }

  /** A job that a worker holds cannot be removed. It expires. */
  async #remove(jobId: string): Promise<void> {
    if (!this.#open.delete(jobId)) return;
    await within(CLOSING_MS, this.#queue.remove(jobId)).catch(() => {});
  }
}
