/** The namespaces that a daemon keeps ready to be joined, and the pins of the views that they show. */
import { closeSync } from 'node:fs';
import { native } from '../../base/native';
import { closeAll } from '../../base/process/messages';

const MAX_NAMESPACES = 32;

export interface Namespace {
  /** In the order in which they are joined. */
  fds: number[];
  /** The caller's mountinfo. While it is open, no other namespace can get the caller's name. */
  mountinfo: number;
  /** The host's later mounts reach it by themselves. Otherwise it is out of date after each. */
  followsMounts: boolean;
  /** The words of its view, as a path. */
  view: string;
}

export class NamespaceCache {
  /** The least recently used first. */
  readonly #namespaces = new Map<string, Namespace>();
  /** A descriptor that keeps gc from a view's packages, by the view's path. */
  readonly #pins = new Map<string, number>();

  get size(): number {
    return this.#namespaces.size;
  }

  get pinned(): string[] {
    return [...this.#pins.keys()];
  }

  find(key: string): number[] | undefined {
    const found = this.#namespaces.get(key);
    if (!found) return undefined;
    if (!found.followsMounts && native().mountsChanged(found.mountinfo) !== 0) return void this.#drop(key);
    this.#namespaces.delete(key);
    this.#namespaces.set(key, found);
    return found.fds;
  }

  add(key: string, namespace: Namespace): void {
    this.#drop(key);
    this.#namespaces.set(key, namespace);
    if (this.#namespaces.size > MAX_NAMESPACES) this.#drop(this.#namespaces.keys().next().value as string);
  }

  /** Returns whether the view was not pinned yet. */
  pin(view: string, fd: number): boolean {
    const isNew = !this.#pins.has(view);
    if (isNew) this.#pins.set(view, fd);
    else closeSync(fd);
    return isNew;
  }

  /** Lets go of the views that no namespace here shows and that are not among `inUse`, and returns them. */
  unpinAllBut(inUse: ReadonlySet<string>): string[] {
    const shown = new Set([...this.#namespaces.values()].map(({ view }) => view));
    const unused = this.pinned.filter((view) => !inUse.has(view) && !shown.has(view));
    for (const view of unused) {
      closeSync(this.#pins.get(view) as number);
      this.#pins.delete(view);
    }
    return unused;
  }

  /** Programs that are in a namespace keep it alive. */
  clear(): void {
    for (const key of [...this.#namespaces.keys()]) this.#drop(key);
  }

  #drop(key: string): void {
    const found = this.#namespaces.get(key);
    if (found) closeAll([...found.fds, found.mountinfo]);
    this.#namespaces.delete(key);
  }
}
