/** The planner's end of the front: the call that it describes, and the daemon that will serve it. */
import { RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { receiveNow, send } from '../base/process/messages';
import type { Root } from '../store/root';
import { type DaemonConnection, DaemonLost } from './daemon/client';
import { type FrontRequest, parseRequest } from './daemon/request';
import { connectResident, startPrivate } from './daemon/starting';
import type { FrontStep } from './steps';

export interface Served {
  daemon: DaemonConnection;
  /** It keeps namespaces and plans for later calls. */
  isResident: boolean;
}

export class FrontCall {
  readonly request: FrontRequest;
  /** The caller's /proc/self/mountinfo. */
  readonly mountinfo: number;
  readonly #socket: number;
  readonly #root: Root;
  readonly #report: Report;
  #wantsResident: boolean;
  #served: Served | undefined;

  constructor(root: Root, report: Report) {
    const [socket, daemonState] = process.env.ROPKG_FRONT?.split(' ') ?? [];
    delete process.env.ROPKG_FRONT;
    const message = socket === undefined ? 'closed' : receiveNow(Number(socket));
    if (typeof message === 'string')
      throw new RopkgError('usage', 'Node cannot become a command', {
        hint: 'start bin/ropkg, and not its JavaScript.',
      });
    this.request = parseRequest(message.words);
    this.mountinfo = message.fds[0] as number;
    this.#socket = Number(socket);
    this.#root = root;
    this.#report = report;
    this.#wantsResident = process.env.ROPKG_DAEMON !== '0';
    if (daemonState === 'silent') this.#doWithoutResident();
  }

  /** Lets the daemon start while the packages are still being chosen. */
  startDaemon(): void {
    this.#served ??= this.#connect(false);
  }

  /** A resident daemon that has just ended is started again, and one that does not answer is done without. */
  async withDaemon<Result>(lazy: boolean, use: (served: Served) => Promise<Result>): Promise<Result> {
    if (lazy) this.#disconnect();
    for (let failures = 0; ; failures++) {
      this.#served ??= this.#connect(lazy);
      try {
        return await use(this.#served);
      } catch (error) {
        if (!(error instanceof DaemonLost) || !this.#served.isResident) throw error;
        if (error.isSilent || failures > 0) this.#doWithoutResident();
        this.#disconnect();
      }
    }
  }

  /** The front ends this process when it has the plan. */
  answer(steps: FrontStep[], fds: number[]): void {
    send(this.#socket, steps.flat(), fds);
  }

  #connect(lazy: boolean): Served {
    const resident = this.#wantsResident && !lazy ? connectResident(this.#root) : undefined;
    return { daemon: resident ?? startPrivate(this.#root, lazy), isResident: resident !== undefined };
  }

  #disconnect(): void {
    this.#served?.daemon.close();
    this.#served = undefined;
  }

  #doWithoutResident(): void {
    this.#wantsResident = false;
    const message = 'the daemon does not answer, so this command starts its own; `ropkg daemon stop` ends the other';
    this.#report({ type: 'warning', message });
  }
}
