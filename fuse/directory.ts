import { quickHash } from '../base/hash';
import type { Kind } from '../squashfs/reader';
import { type Attributes, FileNode, Node, plainAttributes } from './nodes';
import { NotReady } from './waiting';

export interface Entry {
  kind: Kind;
  /** Differs if the entry has become another thing. All directories at one name count as the same. */
  key: string;
  /** Making the node would open an image, which a mere listing should not. */
  costly?: boolean;
}

/** Names whose meaning has changed in a directory, and which the kernel must therefore forget. */
export interface Change {
  directory: Directory;
  names: string[];
}

/** Names that have gone are remembered for the listings that had reached one. */
const MAX_GONE = 10_000;

/** Where a listing goes on after a name. It does not depend on the other names, nor on which daemon serves it. */
export function offsetAfter(name: string): number {
  return quickHash(name) + 3;
}

/** A directory whose entries are worked out when first needed, and again when the store changes. */
export abstract class Directory<Each extends Entry = Entry> extends Node {
  /** Whether a name that is missing may be remembered as missing until a change says otherwise. */
  readonly cachesMisses: boolean = true;
  onRelease: (() => void) | undefined;
  /** The last name that a listing has been given, which is mostly where the next part starts. */
  lastListed: string | undefined;
  #gone: string[] | undefined;
  #entries: Map<string, Each> | undefined;
  #names: string[] | undefined;
  #changedAt: number | undefined;
  /** Subdirectories in use, and leaves that the tree made up. Each image keeps the nodes of its own files. */
  #children: Map<string, Node> | undefined;
  #hidden: Record<string, () => Directory> | undefined;
  #holder: { parent: Directory; name: string } | undefined;

  protected abstract read(): Map<string, Each>;
  protected abstract create(name: string, entry: Each): Node;

  attributes(): Attributes {
    return { ...plainAttributes('directory'), ...this.changedTime() };
  }

  /** Adds folders that can be entered but are not listed, so that `find` does not wander into them. */
  hide(makers: Record<string, () => Directory>): this {
    this.#hidden = makers;
    return this;
  }

  entry(name: string): Each | undefined {
    this.#entries ??= this.read();
    return this.#entries.get(name);
  }

  names(): string[] {
    this.#entries ??= this.read();
    this.#names ??= [...this.#entries.keys()].sort();
    return this.#names;
  }

  /** The index in `names()` of the first name after the one that `offsetAfter` gave this offset for. */
  indexAt(offset: number): number {
    const names = this.names();
    const fits = (name: string | undefined): boolean => name !== undefined && offsetAfter(name) === offset;
    const last = fits(this.lastListed) ? this.lastListed : (names.find(fits) ?? this.#gone?.find(fits));
    if (last === undefined) return names.length;
    let low = 0;
    for (let high = names.length; low < high; ) {
      const middle = (low + high) >> 1;
      if ((names[middle] as string) <= last) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  lookup(name: string): Node | undefined {
    const known = this.#children?.get(name);
    if (known) return known;
    const hidden = this.#hidden && Object.hasOwn(this.#hidden, name) ? this.#hidden[name] : undefined;
    const entry = hidden ? undefined : this.entry(name);
    const node = hidden ? hidden() : entry && this.create(name, entry);
    if (node instanceof Directory) node.#holder = { parent: this, name };
    if (node && !(node instanceof FileNode)) this.#children = (this.#children ?? new Map()).set(name, node);
    return node;
  }

  /** The next lookup makes a new one. Returns whether it was there. */
  dropChild(name: string, child: Node): boolean {
    return this.#children?.get(name) === child && this.#children.delete(name);
  }

  override release(): void {
    this.onRelease?.();
    const { parent, name = '' } = this.#holder ?? {};
    parent?.dropChild(name, this);
  }

  /** Reads the entries again, here and below, and notes the differences. It may be repeated after NotReady. */
  refresh(changes: Change[]): void {
    const before = this.#entries;
    if (before && this.mayHaveChanged()) {
      const after = this.#readOrNothing();
      const all = new Set([...before.keys(), ...(after?.keys() ?? [])]);
      const names = [...all].filter((name) => before.get(name)?.key !== after?.get(name)?.key);
      this.#entries = after;
      this.#names = undefined;
      for (const name of names) {
        this.#children?.delete(name);
      }
      if (names.length > 0) {
        this.#gone = [...names.filter((name) => !after?.has(name)), ...(this.#gone ?? [])].slice(0, MAX_GONE);
        this.#changedAt = Math.floor(Date.now() / 1000);
        changes.push({ directory: this, names });
      }
    }
    for (const child of this.#children?.values() ?? []) if (child instanceof Directory) child.refresh(changes);
  }

  protected mayHaveChanged(): boolean {
    return true;
  }

  /** Programs that cache a listing watch its directory's time. */
  protected changedTime(): { mtime: number } | undefined {
    return this.#changedAt === undefined ? undefined : { mtime: this.#changedAt };
  }

  /** A directory that has become unreadable gives its error to whoever next looks into it. */
  #readOrNothing(): Map<string, Each> | undefined {
    try {
      return this.read();
    } catch (error) {
      if (error instanceof NotReady) throw error;
      return undefined;
    }
  }
}

/** The node at a path of byte strings. Symlinks are not followed. */
export function descend(from: Node | undefined, path: string): Node | undefined {
  return path
    .split('/')
    .filter(Boolean)
    .reduce((node, name) => (node instanceof Directory ? node.lookup(name) : undefined), from);
}
