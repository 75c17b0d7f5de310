/** Reads a set of packages as an ordinary system, in this process and with no mount. */
import { posix } from 'node:path';
import { fromBytes, toBytes } from '../base/text/text';
import type { Root } from '../store/root';
import { Directory, descend } from './directory';
import { Leaf, MAX_READ, type Node } from './nodes';
import { Tree, type TreeOptions } from './tree';
import { rootId, toWords, VIEW_END, VIEW_FOLDER, type ViewSpec } from './view-path';
import { whenReady } from './waiting';

const MAX_LINKS = 40;

export async function readLeaf(leaf: Leaf): Promise<Buffer> {
  const content = Buffer.allocUnsafeSlow(leaf.attributes().size);
  let at = 0;
  const readMore = (): void => {
    for (const slice of leaf.read(at, MAX_READ)) at += slice.copy(content, at);
  };
  while (at < content.length) await whenReady(readMore);
  return content;
}

export class SystemFiles {
  readonly #tree: Tree;
  readonly #view: string;

  constructor(root: Root, view: Pick<ViewSpec, 'packages' | 'alternatives' | 'derived'>, options: TreeOptions) {
    this.#tree = new Tree(root, { ...options, viewWords: toWords({ ...view, files: [], folders: [] }) });
    this.#view = `${VIEW_FOLDER}/${rootId(root)}/${VIEW_END}`;
  }

  /** The view's `ro` or `system`. */
  top(name: 'ro' | 'system'): Promise<Directory> {
    return whenReady(() => descend(this.#tree.top, `${this.#view}/${name}`) as Directory);
  }

  /** Follows symlinks, and returns the node with the path that it really has. */
  async resolve(path: string): Promise<{ node: Node; path: string } | undefined> {
    const top = await this.top('system');
    return whenReady(() => {
      const names = toBytes(path).split('/');
      let real = '/';
      for (let links = 0; names.length > 0 && links <= MAX_LINKS; ) {
        const next = posix.join(real, names.shift() as string).replace(/^\/(?=(s?bin|lib(32|64)?)$)/, '/usr/');
        const node = descend(top, next);
        if (!node) return undefined;
        const target = node instanceof Leaf ? node.target : '';
        if (target) names.unshift(...target.split('/'));
        real = target ? (++links && target.startsWith('/') ? '/' : real) : next;
        if (!target && names.length === 0) return { node, path: fromBytes(real) };
      }
      return undefined;
    });
  }

  async list(path: string): Promise<string[]> {
    const node = (await this.resolve(path))?.node;
    return node instanceof Directory ? whenReady(() => node.names().map(fromBytes)) : [];
  }

  async read(path: string): Promise<Buffer | undefined> {
    const node = (await this.resolve(path))?.node;
    return node instanceof Leaf ? readLeaf(node) : undefined;
  }

  close(): void {
    this.#tree.pool.close();
  }
}

/** Everything below a directory, parents first, by its relative path as a byte string. */
export async function* walkNodes(directory: Directory, above = ''): AsyncGenerator<[string, Node]> {
  for (const name of await whenReady(() => directory.names())) {
    const node = await whenReady(() => directory.lookup(name) as Node);
    yield [above + name, node];
    if (node instanceof Directory) yield* walkNodes(node, `${above}${name}/`);
  }
}
