/**
 * The files in a service's folder. `up` writes the order, and the service's keeper then writes the status. They say all that
 * `down` needs, so it works without the project's file.
 */
import { fstatSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { ifPresent, listIfPresent, readAt, readIfPresent, withFile, writeAtomically } from '../../base/fs/files';
import * as z from '../../base/zod';
import { serviceSchema } from '../config/project-keys';
import { isAlive, type Process, type ProcessId, processTrees, wasStartedWith } from './processes';

/** Every process of a service inherits it, with the order's id as its value. */
export const SERVICE_VARIABLE = 'ROPKG_SERVICE';
const MAX_TAIL_BYTES = 1024 * 1024;

const orderSchema = z.object({
  format: z.literal(1),
  /** New for each start. */
  id: z.string(),
  /** The kernel's id of the boot. Process ids and start times mean nothing in another. */
  boot: z.string(),
  name: z.string(),
  projectFile: z.string(),
  /** Of all that the service was started from. When it differs, `up` starts the service again. */
  digest: z.string(),
  /** Its `setup` is left out if that has run. */
  service: serviceSchema,
  /** The file whose existence says that the setup has succeeded. */
  setupMark: z.string(),
  /** The words that start a command in the project's view. */
  launcher: z.array(z.string()),
});

const processSchema = z.object({ pid: z.int(), started: z.number() });

const statusSchema = z.object({
  format: z.literal(1),
  id: z.string(),
  state: z.enum(['setting-up', 'starting', 'running', 'failed', 'stopped']),
  keeper: processSchema,
  /** The keeper's descendants when it wrote this, so that they can be found if it is killed. */
  processes: z.array(processSchema),
  /** The process of its `command`. */
  pid: z.optional(z.int()),
  /** In ISO 8601. */
  since: z.string(),
  /** `ready` succeeded before the command was started, so something else answers it. */
  wasReadyBefore: z.optional(z.boolean()),
  failure: z.optional(
    z.object({
      kind: z.enum(['setup-failed', 'setup-too-slow', 'ended', 'never-ready', 'lost']),
      exitStatus: z.optional(z.int()),
    }),
  ),
});

export type Order = z.infer<typeof orderSchema>;
export type Status = z.infer<typeof statusSchema>;
export type Failure = NonNullable<Status['failure']>;

export function currentBoot(): string {
  return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
}

/** A file that a power loss has damaged counts as none: its processes are gone too. */
function readRecord<Value>(path: string, schema: z.ZodMiniType<Value>): Value | undefined {
  const text = readIfPresent(path);
  return text === undefined ? undefined : ignoring(['invalid'], () => parseJson(path, schema, text));
}

/** The last lines of a log. */
export function tailOf(path: string, count: number): string[] {
  const bytes = ifPresent(() =>
    withFile(path, 'r', (fd) => {
      const { size } = fstatSync(fd);
      const length = Math.min(size, MAX_TAIL_BYTES);
      return readAt(fd, size - length, length);
    }),
  );
  const text = bytes?.toString().trimEnd();
  return text ? text.split(/\r?\n/).slice(-count) : [];
}

export class ServiceFolder {
  readonly path: string;
  /** What its setup and its command have printed since the last start. */
  readonly log: string;
  /** What `ready` printed the last time. */
  readonly readyLog: string;
  readonly #orderFile: string;
  readonly #statusFile: string;

  constructor(path: string) {
    this.path = path;
    this.log = join(path, 'log');
    this.readyLog = join(path, 'ready-log');
    this.#orderFile = join(path, 'order.json');
    this.#statusFile = join(path, 'status.json');
  }

  readOrder(): Order | undefined {
    return readRecord(this.#orderFile, orderSchema);
  }

  writeOrder(order: Order): void {
    writeAtomically(this.#orderFile, JSON.stringify(order));
  }

  writeStatus(status: Status): void {
    writeAtomically(this.#statusFile, JSON.stringify(status));
  }

  /** What is true now of this order: a keeper that was killed, or a reboot, has left its last word standing. */
  readStatus(order: Order): Status | undefined {
    const read = (): Status | undefined => {
      const found = readRecord(this.#statusFile, statusSchema);
      return found?.id === order.id ? found : undefined;
    };
    const status = read();
    if (!status || !isActive(status)) return status;
    if (order.boot !== currentBoot()) return { ...status, state: 'stopped' };
    if (isAlive(status.keeper)) return status;
    // It may have ended in good order since the first reading.
    const last = read();
    return last && isActive(last) ? { ...last, state: 'failed', failure: { kind: 'lost' } } : last;
  }

  /** All that runs for this order, its keeper too. */
  findProcesses(order: Order): Process[] {
    if (order.boot !== currentBoot()) return [];
    const status = this.readStatus(order);
    const recorded: ProcessId[] = status ? [status.keeper, ...status.processes] : [];
    const isRecorded = ({ pid, started }: Process): boolean =>
      recorded.some((each) => each.pid === pid && each.started === started);
    return processTrees((each) => isRecorded(each) || wasStartedWith(each, `${SERVICE_VARIABLE}=${order.id}`));
  }
}

export function isActive({ state }: Status): boolean {
  return state !== 'failed' && state !== 'stopped';
}

export interface Started {
  folder: ServiceFolder;
  order: Order;
}

/** The services that have ever been started, in a project's `servicesFolder`. */
export function listStarted(servicesFolder: string): Started[] {
  return listIfPresent(servicesFolder).flatMap((name) => {
    const folder = new ServiceFolder(join(servicesFolder, name));
    const order = folder.readOrder();
    return order ? [{ folder, order }] : [];
  });
}
