/** Lets `ropkg daemon` see and restart the daemon of a mount, and ends that daemon without harm to running programs. */
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../base/errors';
import type { Report } from '../../base/events';
import { uniqueSuffix } from '../../base/fs/files';
import { native } from '../../base/native';
import type { Supervisor } from '../../base/process/supervisor';
import type { Mount } from '../../fuse/daemon';
import { mountAddress } from '../../sandbox/daemon/address';
import { Listener, ownStatus, restartHandler } from '../../sandbox/daemon/listener';
import { runsProgramsFrom } from '../../store/in-use';
import type { Root } from '../../store/root';

/** How long a mount that has been taken off gets to end, before its daemon goes on in the background. */
const LAST_FILES_MS = 300;
const PROGRAM_CHECK_MS = 1000;

export class MountControl {
  readonly #mount: Mount;
  readonly #supervisor: Supervisor;
  readonly #report: Report;
  /** Nobody waits for it any more, so a new `ropkg mount` may have its folder. */
  #isInBackground: boolean;
  #isSupervised: boolean;
  #detaching: Promise<void> | undefined;
  #stopping: Promise<void> | undefined;

  constructor(root: Root, mount: Mount, supervisor: Supervisor, report: Report) {
    this.#mount = mount;
    this.#supervisor = supervisor;
    this.#report = report;
    this.#isInBackground = supervisor.find('background') !== undefined;
    this.#isSupervised = mount.canResume;
    if (supervisor.find('detached')) this.#detaching = Promise.resolve();
    this.#listen(root);
    // Whoever killed it takes the daemon for gone. But programs may be running, and the next mount can take over.
    supervisor.onLost(() => {
      this.#isSupervised = false;
      this.#goToBackground();
    });
    supervisor.ready();
  }

  /** A program that runs from the mount needs its paths, so the mount stays until the last has ended. */
  stop(): Promise<void> {
    this.#stopping ??= (async (): Promise<void> => {
      const { directory, ended } = this.#mount;
      if (!this.#detaching && runsProgramsFrom(directory)) {
        this.#report({
          type: 'note',
          message: `Programs are running from ${directory}; it stays mounted until they end.`,
        });
        this.#goToBackground();
        while (!this.#detaching && runsProgramsFrom(directory)) await sleep(PROGRAM_CHECK_MS);
      }
      await this.#detach();
      if (await Promise.race([ended, sleep(LAST_FILES_MS, true)])) this.#goToBackground();
    })();
    return this.#stopping;
  }

  /** Once only, since the folder may have another's mount afterwards. */
  #detach(): Promise<void> {
    if (!this.#detaching && this.#isSupervised) this.#supervisor.keep('detached', []);
    this.#detaching ??= this.#mount.detach();
    return this.#detaching;
  }

  #goToBackground(): void {
    if (this.#isInBackground) return;
    this.#isInBackground = true;
    if (this.#isSupervised) this.#supervisor.keep('background', []);
    this.#supervisor.goToBackground();
  }

  #listen(root: Root): void {
    const { directory } = this.#mount;
    const kept = this.#supervisor.find('control')?.fds[0];
    const address = kept ?? mountAddress(root, uniqueSuffix().replace('-', '.'));
    const socket = typeof address === 'string' ? native().listenOnName(address) : (address ?? -1);
    if (socket < 0) return;
    if (this.#isSupervised) this.#supervisor.keep('control', [socket]);
    const status = (): { answer: ReturnType<typeof ownStatus> & { mountPoint: string } } => ({
      answer: { ...ownStatus(), mountPoint: directory },
    });
    new Listener({
      handlers: {
        status,
        restart: restartHandler(this.#supervisor, () => this.#isSupervised),
        giveWay: async (wanted) => {
          if (this.#isInBackground && wanted.directory === directory) await this.#detach();
          return { answer: null };
        },
      },
      onFailure: (error): void => this.#report({ type: 'warning', message: messageOf(error) }),
    }).listen(socket);
  }
}
