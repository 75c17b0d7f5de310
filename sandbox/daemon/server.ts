/** The daemon behind `run`, `shell` and shims. It serves their views, and keeps namespaces and plans ready for the front. */
import { closeSync, existsSync, openSync } from 'node:fs';
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { native } from '../../base/native';
import { closeAll, type Message, send } from '../../base/process/messages';
import type { Supervisor } from '../../base/process/supervisor';
import type { Session } from '../../fuse/drivers/driver';
import { resumeDevice, serveDevice } from '../../fuse/drivers/kernel';
import { dropUnusedViews, refresher, watchForChanges } from '../../fuse/following';
import type { Supplier } from '../../fuse/images';
import { Tree } from '../../fuse/tree';
import { viewMark } from '../../fuse/view-path';
import { viewsInUse } from '../../store/in-use';
import type { Root } from '../../store/root';
import { isUnpackedWord } from '../../store/unpacked';
import { cloneTree, mountHiddenTree } from '../launch';
import { daemonAddress } from './address';
import { type Handlers, Listener, ownStatus, restartHandler } from './listener';
import { NamespaceCache } from './namespaces';
import { PlanCache } from './plans';
import type { DaemonStatus } from './protocol';
import { parseRequest } from './request';
import { SpareKeeper } from './spare';

/** With more views pinned than this, those that are no longer in use are looked for. */
const MAX_PINNED = 64;
/** In milliseconds: how often a daemon that has retired looks for programs in unpacked views, at first and at last. */
const LOOKS = { first: 250, last: 10_000 };

export interface DaemonOptions {
  /** For the first daemon of a mount: a socket to listen on, or for the daemon of one command, a connection. */
  socket: number;
  /** Milliseconds without a call after which it leaves. Undefined for the daemon of one command. */
  idleTime: number | undefined;
  supplier: Supplier | undefined;
  supervisor: Supervisor;
  report: Report;
}

/** Without a mount the daemon still keeps namespaces and plans, for views that the planner unpacks. */
function mountIfPossible(): Promise<Awaited<ReturnType<typeof mountHiddenTree>> | undefined> {
  return mountHiddenTree().catch((error: unknown) => {
    if (!explain(error)) throw error;
    return undefined;
  });
}

export class ViewDaemon {
  /** Resolves when it has retired and the last program in its views has ended. */
  readonly ended: Promise<void>;
  readonly #root: Root;
  readonly #supervisor: Supervisor;
  readonly #tree: Tree;
  readonly #refresh: () => Promise<void>;
  readonly #plans = new PlanCache();
  readonly #namespaces = new NamespaceCache();
  readonly #spares: SpareKeeper;
  readonly #listener: Listener;
  readonly #mark: string;
  readonly #address: string | undefined;
  /** The namespace that has the daemon's own copy of the mount. */
  readonly #holders: number[];
  #onRetired: () => void = (): void => {};
  #lastCall = Date.now();
  #timer: NodeJS.Timeout | undefined;

  /** `start` mounts, or carries on with the mount of a daemon that died. */
  static async start(root: Root, options: DaemonOptions): Promise<ViewDaemon> {
    const { supervisor } = options;
    const tree = new Tree(root, options);
    for (const [word, { text }] of supervisor.findAll('alias ')) tree.aliases.set(word, JSON.parse(text));
    const resumed = resumeDevice(tree, supervisor);
    if (resumed) return new ViewDaemon(root, options, tree, resumed, supervisor.find('holders')?.fds ?? []);
    const kept = supervisor.find('root');
    // While the folder is open, no other can get its inode number, and with that this daemon's address.
    const folder = kept ? undefined : openSync(root.path, 'r');
    const mount = kept ? undefined : await mountIfPossible();
    const session = mount && serveDevice(tree, mount.device, supervisor);
    if (mount) supervisor.keep('holders', mount.holders);
    if (folder !== undefined) supervisor.keep('root', [folder], viewMark(root));
    return new ViewDaemon(root, options, tree, session, mount?.holders ?? []);
  }

  private constructor(root: Root, options: DaemonOptions, tree: Tree, session: Session | undefined, holders: number[]) {
    const { supervisor, idleTime, socket } = options;
    this.#root = root;
    this.#spares = new SpareKeeper(root.path);
    this.#supervisor = supervisor;
    this.#tree = tree;
    this.#holders = holders;
    this.#mark = supervisor.find('root')?.text ?? viewMark(root);
    this.#address = daemonAddress(root);
    this.#refresh = session ? refresher(tree, session) : async (): Promise<void> => {};
    this.#listener = new Listener({
      handlers: this.#handlers(),
      answerFront: (front, message): void => this.#answerFront(front, message),
      onQuiet: (): void => void (this.#listener.isListening || this.retire()),
      onFailure: (error): void => tree.pool.logFailure(error),
    });
    for (const [view, { fds }] of supervisor.findAll('pin ')) this.#namespaces.pin(view, fds[0] as number);
    if (session) dropUnusedViews(tree, session, () => [...viewsInUse(this.#mark), ...this.#namespaces.pinned]);
    const unwatch = watchForChanges(
      root,
      () => (this.#isWanted() ? this.#refresh() : this.retire()),
      () => this.#plans.clear(),
    );
    const retired = new Promise<void>((resolve) => {
      this.#onRetired = resolve;
    });
    this.ended = (session?.ended ?? retired).then(unwatch).then(() => this.#outlastUnpackedViews());
    const listener = supervisor.isResuming ? this.#inheritListener() : idleTime && socket;
    if (listener && idleTime) this.#listen(listener, idleTime);
    else if (!supervisor.isResuming) this.#listener.converse(socket);
    if (supervisor.isResuming && (!listener || supervisor.isStopping || !this.#isWanted())) this.retire();
    // The next command then starts a daemon that has one.
    supervisor.onLost(() => this.retire());
    supervisor.ready();
  }

  /** Takes no more calls. The mount then lives only in the views that programs are in, and ends with the last. */
  retire(): void {
    this.#supervisor.drop('listener');
    this.#listener.stopListening();
    clearTimeout(this.#timer);
    this.#spares.close();
    this.#plans.clear();
    this.#namespaces.clear();
    if (this.#listener.connections > 0) return;
    this.#supervisor.drop('holders');
    closeAll(this.#holders.splice(0));
    this.#onRetired();
  }

  /** No connection ends with the last program in such a view, and its pin is all that a gc on another host can see. */
  async #outlastUnpackedViews(): Promise<void> {
    for (
      let pause = LOOKS.first;
      this.#namespaces.pinned.some(isUnpackedWord);
      pause = Math.min(2 * pause, LOOKS.last)
    ) {
      await new Promise((resolve) => setTimeout(resolve, pause));
      this.#unpinUnused();
    }
  }

  /** No front finds it once its root is gone, or ropkg has been replaced. */
  #isWanted(): boolean {
    return existsSync(this.#root.images) && daemonAddress(this.#root) === this.#address;
  }

  /** A newer ropkg takes its own address, unless it has a daemon there already. */
  #inheritListener(): number | undefined {
    const kept = this.#supervisor.find('listener');
    if (!kept || kept.text === this.#address) return kept?.fds[0];
    closeAll(kept.fds);
    const listener = this.#address ? native().listenOnName(this.#address) : -1;
    return listener < 0 ? undefined : listener;
  }

  #listen(listener: number, idleTime: number): void {
    this.#supervisor.keep('listener', [listener], this.#address);
    this.#listener.listen(listener);
    const look = (): void => {
      const left = this.#lastCall + idleTime - Date.now();
      if (left <= 0 && this.#listener.connections === 0 && (this.#release() === 0 || !this.#isWanted())) this.retire();
      else this.#timer = setTimeout(look, left > 0 ? left : idleTime);
    };
    this.#timer = setTimeout(look, idleTime);
  }

  /** With no steps, the front starts a planner. */
  #answerFront(socket: number, { words, fds }: Message): void {
    this.#lastCall = Date.now();
    if (words[0] === 'call') {
      this.#spares.answer(socket, { words, fds });
      return;
    }
    closeAll(fds);
    const plan = this.#plans.find(parseRequest(words));
    const namespace = plan && this.#namespaces.find(plan.namespace);
    send(socket, plan && namespace ? plan.words : [], namespace);
  }

  #handlers(): Handlers {
    const done = { answer: null };
    const handlers: Handlers = {
      tree: async ({ alias, ifBehind }) => {
        if (this.#holders.length === 0) return done;
        if (alias) {
          this.#tree.aliases.set(alias.word, alias.words);
          this.#supervisor.keep(`alias ${alias.word}`, [], JSON.stringify(alias.words));
        }
        const [tree] = await Promise.all([
          cloneTree(this.#holders),
          (!ifBehind || this.#tree.isBehind) && this.#refresh(),
        ]);
        return { answer: null, fds: [tree], after: () => closeSync(tree) };
      },
      find: ({ namespace }) => ({ answer: null, fds: this.#namespaces.find(namespace) }),
      pin: ({ view }, fds) => {
        this.#lastCall = Date.now();
        if (this.#namespaces.pinned.length >= MAX_PINNED) this.#unpinUnused();
        const pins = fds.pop() ?? openSync('/dev/null', 'r');
        if (this.#namespaces.pin(view, pins)) this.#supervisor.keep(`pin ${view}`, [pins]);
        return done;
      },
      keepNamespace: ({ namespace, view, followsMounts }, fds) => {
        if (this.#listener.isListening && fds.length > 1)
          this.#namespaces.add(namespace, {
            mountinfo: fds.shift() as number,
            fds: fds.splice(0),
            view,
            followsMounts,
          });
        return done;
      },
      keepPlan: ({ request, plan }) => {
        this.#plans.add(request, plan);
        return done;
      },
      release: () => {
        this.#release();
        return done;
      },
      status: () => ({ answer: this.#status() }),
      stop: () => {
        const answer = this.#status();
        this.retire();
        return { answer };
      },
      restart: restartHandler(this.#supervisor, () => this.#listener.isListening),
    };
    return handlers;
  }

  /** Returns how many views programs are still in. */
  #release(): number {
    this.#plans.clear();
    this.#namespaces.clear();
    this.#unpinUnused();
    return this.#namespaces.pinned.length;
  }

  #unpinUnused(): void {
    for (const view of this.#namespaces.unpinAllBut(viewsInUse(this.#mark))) {
      this.#supervisor.drop(`pin ${view}`);
      if (this.#tree.aliases.delete(view)) this.#supervisor.drop(`alias ${view}`);
    }
    this.#supervisor.waitUntilDone();
  }

  #status(): DaemonStatus {
    const inUse = viewsInUse(this.#mark);
    return {
      ...ownStatus(),
      plans: this.#plans.size,
      namespaces: this.#namespaces.size,
      viewsInUse: this.#namespaces.pinned.filter((view) => inUse.has(view)).length,
    };
  }
}
