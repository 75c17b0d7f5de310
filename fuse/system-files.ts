/** Reads a set of packages as an ordinary system, in this process and with no mount. */
import { type PathEntry, resolvePath } from '../base/fs/resolve-path';
import { fromBytes, toBytes } from '../base/text/text';
import type { Root } from '../store/root';
import { Directory, descend } from './directory';
import { Leaf, MAX_READ, type Node } from './nodes';
import { Tree, type TreeOptions } from './tree';
import { rootId, toWords, VIEW_END, VIEW_FOLDER, type ViewSpec } from './view-path';
import { whenReady } from './waiting';

/** A sandbox has these as symlinks into /usr, but a view does not. */
const MERGED_FOLDER = /^\/(s?bin|lib(32|64)?)$/;

function entryAt(top: Directory, path: string): PathEntry | undefined {
  if (MERGED_FOLDER.test(path)) return { kind: 'symlink', target: `usr${path}` };
  const node = descend(top, path);
  if (!(node instanceof Leaf)) return node && { kind: 'directory' };
  return node.target ? { kind: 'symlink', target: node.target } : { kind: 'file' };
}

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

  constructor(
    root: Root,
    view: Pick<ViewSpec, 'packages' | 'guests' | 'alternatives' | 'derived'>,
    options: TreeOptions,
  ) {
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
      const real = resolvePath(toBytes(path), true, (each) => entryAt(top, each)).path;
      if (real === undefined) return undefined;
      const node = descend(top, real);
      return node && { node, path: fromBytes(real) };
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
