/** The daemon behind `run`, `shell` and shims. It serves their views, and keeps namespaces and plans ready for the front. */
import { closeSync, existsSync, openSync } from 'node:fs';
import { explain, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { closeAll, type Message, peerOf, receiveNow, send } from '../../base/messages';
import { native } from '../../base/native';
import { fromBytes, toBytes } from '../../base/text';
import type { Session } from '../../fuse/drivers/driver';
import { serveDevice } from '../../fuse/drivers/kernel';
import { refresher, watchForChanges } from '../../fuse/following';
import type { Supplier } from '../../fuse/images';
import { Tree } from '../../fuse/tree';
import { viewMark } from '../../fuse/view-path';
import { version } from '../../package.json';
import { viewsInUse } from '../../store/in-use';
import type { Root } from '../../store/root';
import { cloneTree, mountHiddenTree } from '../launch';
import { daemonAddress } from './address';
import { NamespaceCache } from './namespaces';
import { PlanCache } from './plans';
import type { Calls, DaemonStatus, Failure } from './protocol';
import { parseRequest } from './request';

/** With more views pinned than this, those that are no longer in use are looked for. */
const MAX_PINNED = 64;

export interface DaemonOptions {
  /** A socket to listen on; or for the daemon of one command, a connection. */
  socket: number;
  /** Milliseconds without a call after which it leaves. Undefined for the daemon of one command. */
  idleTime: number | undefined;
  supplier: Supplier | undefined;
  report: Report;
}

type Handlers = {
  [Name in keyof Calls]: (
    given: Calls[Name]['given'],
    fds: number[],
  ) => Promise<Reply<Calls[Name]['answer']>> | Reply<Calls[Name]['answer']>;
};

interface Reply<Answer> {
  answer: Answer;
  fds?: number[] | undefined;
  /** The descriptors are closed once they are sent. */
  givesAway?: boolean;
}

export class ViewDaemon {
  /** Resolves when it has retired and the last program in its views has ended. */
  readonly ended: Promise<void>;
  readonly #root: Root;
  readonly #options: DaemonOptions;
  readonly #tree: Tree;
  readonly #refresh: () => Promise<void>;
  readonly #plans = new PlanCache();
  readonly #namespaces = new NamespaceCache();
  readonly #mark: string;
  readonly #address: string | undefined;
  readonly #started = new Date().toISOString();
  #holders: number[];
  #connections = 0;
  #lastCall = Date.now();
  #timer: NodeJS.Timeout | undefined;
  #stopListening: (() => void) | undefined;

  private constructor(root: Root, options: DaemonOptions, tree: Tree, session: Session, holders: number[]) {
    this.#root = root;
    this.#options = options;
    this.#tree = tree;
    this.#holders = holders;
    this.#mark = viewMark(root);
    this.#address = daemonAddress(root);
    this.#refresh = refresher(tree, () => session);
    const unwatch = watchForChanges(
      root,
      () => (this.#isWanted() ? this.#refresh() : this.retire()),
      () => this.#plans.clear(),
    );
    this.ended = session.ended.then(unwatch);
    if (options.idleTime === undefined) this.#converse(options.socket);
    else this.#listen(options.socket, options.idleTime);
  }

  static async start(root: Root, options: DaemonOptions): Promise<ViewDaemon> {
    // While the folder is open, no other can get its inode number, and with that this daemon's address.
    openSync(root.path, 'r');
    const { device, holders } = await mountHiddenTree();
    const tree = new Tree(root, options);
    return new ViewDaemon(
      root,
      options,
      tree,
      serveDevice(tree, device, async () => {}),
      holders,
    );
  }

  /** Takes no more calls. The mount then lives only in the views that programs are in, and ends with the last. */
  retire(): void {
    this.#stopListening?.();
    this.#stopListening = undefined;
    clearTimeout(this.#timer);
    this.#plans.clear();
    this.#namespaces.clear();
    if (this.#connections === 0) closeAll(this.#holders.splice(0));
  }

  /** No front finds it once its root is gone, or ropkg has been replaced. */
  #isWanted(): boolean {
    return existsSync(this.#root.images) && daemonAddress(this.#root) === this.#address;
  }

  #listen(listener: number, idleTime: number): void {
    native().claimListener(listener);
    const watcher = native().watch(listener, () => {
      const socket = native().acceptPeer(listener);
      if (socket < 0) return;
      if (peerOf(socket).uid === process.geteuid?.()) this.#converse(socket);
      else closeSync(socket);
    });
    this.#stopListening = (): void => {
      native().unwatch(watcher);
      closeSync(listener);
    };
    const look = (): void => {
      const left = this.#lastCall + idleTime - Date.now();
      if (left <= 0 && this.#connections === 0 && (this.#release() === 0 || !this.#isWanted())) this.retire();
      else this.#timer = setTimeout(look, left > 0 ? left : idleTime);
    };
    this.#timer = setTimeout(look, idleTime);
  }

  #converse(socket: number): void {
    let watcher: object | undefined;
    const hangUp = (): void => {
      if (watcher) native().unwatch(watcher);
      closeSync(socket);
      if (--this.#connections === 0 && !this.#stopListening) this.retire();
    };
    const listen = (): void => {
      watcher = native().watch(socket, hear);
    };
    const hear = (): void => {
      try {
        const message = receiveNow(socket);
        if (message === 'nothing') return void (watcher ?? listen());
        if (message === 'closed') return hangUp();
        if (message.words[0] === 'plan') {
          this.#answerFront(socket, message);
          return hangUp();
        }
        if (watcher) native().unwatch(watcher);
        watcher = undefined;
        this.#answerCommand(socket, message).then(listen, fail);
      } catch (error) {
        fail(error);
      }
    };
    const fail = (error: unknown): void => {
      this.#tree.pool.logFailure(error);
      hangUp();
    };
    this.#connections++;
    // The front's request has mostly arrived by now. The one connection of a private daemon blocks until it is watched.
    if (this.#options.idleTime === undefined) listen();
    else hear();
  }

  /** With no steps, the front starts a planner. */
  #answerFront(socket: number, { words, fds }: Message): void {
    closeAll(fds);
    this.#lastCall = Date.now();
    const plan = this.#plans.find(parseRequest(words));
    const namespace = plan && this.#namespaces.find(plan.namespace);
    send(socket, plan && namespace ? plan.words : [], namespace);
  }

  async #answerCommand(socket: number, { words: [name = '', json = 'null'], fds }: Message): Promise<void> {
    try {
      if (!Object.hasOwn(this.#handlers, name)) throw new RopkgError('invalid', `the daemon knows no call ${name}`);
      const reply = await this.#handlers[name as keyof Calls](JSON.parse(fromBytes(json)) as never, fds);
      send(socket, ['ok', toBytes(JSON.stringify(reply.answer))], reply.fds);
      if (reply.givesAway) closeAll(reply.fds ?? []);
    } catch (error) {
      const cause = explain(error);
      if (!cause) throw error;
      const failure: Failure = { code: cause.code, message: cause.message, hint: cause.hint };
      send(socket, ['error', toBytes(JSON.stringify(failure))]);
    } finally {
      // A handler takes those that it keeps out of the list.
      closeAll(fds);
    }
  }

  readonly #handlers: Handlers = {
    tree: async ({ alias }) => {
      this.#lastCall = Date.now();
      if (alias) this.#tree.aliases.set(alias.word, alias.words);
      const [tree] = await Promise.all([cloneTree(this.#holders), this.#refresh()]);
      return { answer: null, fds: [tree], givesAway: true };
    },
    find: ({ namespace }) => ({ answer: null, fds: this.#namespaces.find(namespace) }),
    pin: ({ view }, fds) => {
      if (this.#namespaces.pinned.length >= MAX_PINNED) this.#unpinUnused();
      this.#namespaces.pin(view, fds.pop() ?? openSync('/dev/null', 'r'));
      return { answer: null };
    },
    keepNamespace: ({ namespace, view, followsMounts }, fds) => {
      if (this.#stopListening && fds.length > 1)
        this.#namespaces.add(namespace, { mountinfo: fds.shift() as number, fds: fds.splice(0), view, followsMounts });
      return { answer: null };
    },
    keepPlan: ({ request, plan }) => {
      this.#plans.add(request, plan);
      return { answer: null };
    },
    release: () => {
      this.#release();
      return { answer: null };
    },
    status: () => ({ answer: this.#status() }),
    stop: () => {
      const answer = this.#status();
      this.retire();
      return { answer };
    },
  };

  /** Returns how many views programs are still in. */
  #release(): number {
    this.#plans.clear();
    this.#namespaces.clear();
    this.#unpinUnused();
    return this.#namespaces.pinned.length;
  }

  #unpinUnused(): void {
    for (const view of this.#namespaces.unpinAllBut(viewsInUse(this.#mark))) this.#tree.aliases.delete(view);
  }

  #status(): DaemonStatus {
    const inUse = viewsInUse(this.#mark);
    return {
      pid: process.pid,
      version,
      started: this.#started,
      memory: process.memoryUsage.rss(),
      plans: this.#plans.size,
      namespaces: this.#namespaces.size,
      viewsInUse: this.#namespaces.pinned.filter((view) => inUse.has(view)).length,
    };
  }
}
