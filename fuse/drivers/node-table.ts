/** The numbers by which the kernel knows nodes. They are in the journal, so a later daemon finds the same node for each. */
import { type Change, Directory } from '../directory';
import { type Node, nodeFromOrigin } from '../nodes';
import type { Tree } from '../tree';
import { VIEW_FOLDER } from '../view-path';
import { whenReady } from '../waiting';
import { type Journal, type JournalRecord, REQUEST_COUNT, TOP_ID } from './journal';

/** A file of an image is found again by its origin, whatever became of its paths. All else by its name in a directory. */
function recordOf(node: Node, parent: number, name: string): JournalRecord {
  const origin = node.origin();
  if (origin) return { ino: node.ino, parent: 0, text: origin };
  return { ino: node.ino, parent, text: `${node instanceof Directory ? 'd' : 'l'}${name}` };
}

export class NodeTable {
  readonly #tree: Tree;
  readonly #journal: Journal;
  readonly #nodes = new Map<number, Node>();
  readonly #ids = new Map<Node, number>();
  /** An earlier daemon's numbers whose nodes have not been needed yet, by inode number. */
  readonly #dormant = new Map<number, number[]>();
  #hasCaughtUp: boolean;

  constructor(tree: Tree, journal: Journal) {
    this.#tree = tree;
    this.#journal = journal;
    this.#bind(TOP_ID, tree.top);
    for (const id of journal.inherited) {
      const ino = journal.inoOf(id);
      if (journal.countOf(id) !== REQUEST_COUNT) this.#dormant.get(ino)?.push(id) ?? this.#dormant.set(ino, [id]);
    }
    this.#hasCaughtUp = journal.get('offered') === 0;
  }

  idOf(node: Node): number | undefined {
    return this.#ids.get(node);
  }

  /** May throw NotReady. */
  nodeOf(id: number): Node | undefined {
    return this.#nodes.get(id) ?? (this.#journal.countOf(id) > 0 ? this.#restore(id) : undefined);
  }

  /** Counts that the kernel is told of the node once more, as `name` in the directory `parent`. */
  tellOf(node: Node, parent: number, name: string): number {
    const known = this.#ids.get(node) ?? this.#wake(node, parent, name);
    if (known !== undefined) {
      this.#hold(known);
      return known;
    }
    const record = recordOf(node, parent, name);
    // The way to a node is kept for as long as the node is.
    this.#hold(record.parent);
    return this.#bind(this.#journal.add(record, 1), node);
  }

  forget(first: number, times: number): void {
    for (let [id, count] = [first, times]; this.#journal.countOf(id) > 0; count = 1) {
      const left = this.#journal.countOf(id) - count;
      if (left > 0) return this.#journal.setCount(id, left);
      const { ino, parent } = this.#journal.read(id);
      const node = this.#nodes.get(id);
      this.#journal.remove(id);
      this.#nodes.delete(id);
      this.#leaveDormant(ino, id);
      if (node && this.#ids.get(node) === id) {
        this.#ids.delete(node);
        node.release();
      }
      id = parent;
    }
  }

  /**
   * A change is found by comparing a directory's entries with those that it had. So before its first refresh, a later
   * daemon reads the directories that the kernel knows. The top's old entries cannot be had, and are returned as a change.
   */
  async catchUp(): Promise<Change[]> {
    if (this.#hasCaughtUp) return [];
    this.#hasCaughtUp = true;
    const { top, pool } = this.#tree;
    const names = new Set(await whenReady(() => top.names()));
    for (const id of this.#journal.inherited) {
      if (this.#journal.countOf(id) <= 0) continue;
      const { parent, text } = this.#journal.read(id);
      if (parent === 0 || text[0] !== 'd' || this.#isInViews(id)) continue;
      const read = (): boolean => (this.nodeOf(id) as Directory | undefined)?.names() !== undefined;
      const isThere = await whenReady(read).catch((error: unknown) => pool.logFailure(error) ?? true);
      if (parent === TOP_ID && isThere) names.delete(text.slice(1));
      else if (parent === TOP_ID) names.add(text.slice(1));
    }
    return [{ directory: top, names: [...names] }];
  }

  /** A view never changes. */
  #isInViews(id: number): boolean {
    let record = this.#journal.read(id);
    while (record.parent > TOP_ID) record = this.#journal.read(record.parent);
    return record.text === `d${VIEW_FOLDER}`;
  }

  #hold(id: number): void {
    if (id > TOP_ID) this.#journal.setCount(id, this.#journal.countOf(id) + 1);
  }

  #bind(id: number, node: Node): number {
    this.#nodes.set(id, node);
    if (!this.#ids.has(node)) this.#ids.set(node, id);
    return id;
  }

  #leaveDormant(ino: number, id: number): void {
    const others = this.#dormant.get(ino)?.filter((each) => each !== id);
    if (others?.length) this.#dormant.set(ino, others);
    else this.#dormant.delete(ino);
  }

  /** The kernel would take a new number for a new file, and drop what is mounted on the old one. */
  #wake(node: Node, parent: number, name: string): number | undefined {
    const id = this.#dormant.get(node.ino)?.find((each) => {
      const old = this.#journal.read(each);
      const now = recordOf(node, parent, name);
      return old.parent === now.parent && old.text === now.text;
    });
    if (id !== undefined) this.#leaveDormant(node.ino, id);
    return id && this.#bind(id, node);
  }

  #restore(id: number): Node | undefined {
    const { ino, parent, text } = this.#journal.read(id);
    const directory = parent === 0 ? undefined : this.nodeOf(parent);
    const node =
      parent === 0
        ? nodeFromOrigin(this.#tree.pool, text)
        : directory instanceof Directory && directory.lookup(text.slice(1));
    if (!node || node.ino !== ino) return undefined;
    this.#leaveDormant(ino, id);
    this.#bind(id, node);
    return node;
  }
}
