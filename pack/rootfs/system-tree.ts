/** A set of packages as a root file system that needs no daemon: /ro and /usr are plain files, and hard links to each other. */

import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import type { Ids } from '../../base/ids';
import { toBytes } from '../../base/text/text';
import { Directory } from '../../fuse/directory';
import { FileNode, Leaf, MAX_READ, type Node } from '../../fuse/nodes';
import { type SystemFiles, walkNodes } from '../../fuse/system-files';
import { whenReady } from '../../fuse/waiting';
import { readIds } from '../../machine/live/accounts';
import { warnOfProblems } from '../../machine/live/systemd-files';
import { privilegedRights } from '../../machine/privileges';
import { DPKG } from '../../machine/records/dpkg';
import { MERGED } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';
import type { ImageSettings } from '../../system/config/image';
import type { FileRights } from '../../systemd/tmpfiles/apply';
import { directory, type FileContent, FileTree, type Item, ROOT_OWNED, symlink } from './file-tree';
import { readItems } from './host-items';
import { LOCAL_FOLDERS } from './skeleton';
import { createTmpfiles } from './tmpfiles';

/** What follows `share/`, wherever that folder is shown. */
const IN_SHARE = /^\/(?:usr|ro|ro\/[^/]+\/out)\/share\/(man|info|doc|doc-base|lintian|locale)\/([^/]+)(?:\/(.+))?$/s;

/** Whether `slim` leaves this out. In /usr/share/doc it keeps the copyright files, and the folders and links to them. */
function isDispensable(path: string, node: Node, { slim, locales }: ImageSettings): boolean {
  const [, folder, name = '', rest] = (slim && IN_SHARE.exec(path)) || [];
  if (folder === 'doc') return rest === undefined ? node.attributes().kind === 'file' : rest !== 'copyright';
  if (folder !== 'locale') return folder !== undefined;
  return name !== 'locale.alias' && !locales.some((each) => each === name || each.startsWith(`${name}_`));
}

async function* readInParts(leaf: Leaf): AsyncGenerator<Buffer> {
  for (let at = 0; at < leaf.attributes().size; at += MAX_READ)
    yield await whenReady(() => Buffer.concat(leaf.read(at, MAX_READ)));
}

class PackageItems {
  readonly #contents = new Map<string, FileContent>();
  readonly #packages: Set<string>;

  constructor(manifests: Manifest[]) {
    this.#packages = new Set(manifests.map(({ fullName }) => fullName));
  }

  /** A file that may change, as those in /var do, is a copy and no hard link. */
  itemOf(path: string, node: Node, isCopy: boolean): Item | undefined {
    const { kind, mode, size } = node.attributes();
    const holder = node instanceof FileNode ? node.image.name : path.split('/')[2];
    const from = holder && !isCopy && this.#packages.has(holder) ? holder : undefined;
    if (!(node instanceof Leaf)) return { ...directory(), from };
    if (kind === 'symlink') return { ...symlink(node.target), from };
    if (kind !== 'file' || !(node instanceof FileNode)) return undefined;
    const { identity } = node;
    const content = (!isCopy && this.#contents.get(identity)) || {
      size,
      identity,
      read: (): AsyncIterable<Buffer> => readInParts(node),
    };
    if (!isCopy) this.#contents.set(identity, content);
    return { kind, mode: mode & 0o777, ...ROOT_OWNED, content, from };
  }
}

/** It goes by content, so that each hard link to a file gets the same rights. */
function grantPrivileges(tree: FileTree, manifests: Manifest[], ids: Ids): void {
  const rights = new Map<FileContent | undefined, Partial<Item> | undefined>();
  for (const { fullName, privileged } of manifests) {
    for (const file of privileged) {
      const content = tree.items.get(toBytes(`/ro/${fullName}/${file.path}`))?.content;
      if (content) rights.set(content, privilegedRights(file, ids));
    }
  }
  for (const item of tree.items.values()) Object.assign(item, rights.get(item.content));
}

export interface SystemSource {
  /** As `layOutRoot` has left it. */
  root: Root;
  /** Of the files in it that are not plainly root's. */
  rights: Map<string, FileRights>;
  files: SystemFiles;
  manifests: Manifest[];
  image: ImageSettings;
  /** Those of the [system] table, who get homes. */
  users: string[];
  arch: string;
  report: Report;
}

/** So that they go into the layer that has their package. */
function attributeLists(tree: FileTree, manifests: Manifest[]): void {
  for (const { name, fullName } of manifests)
    for (const ending of ['list', 'md5sums']) {
      const item = tree.items.get(`${DPKG}/info/${name}.${ending}`);
      if (item) item.from = fullName;
    }
}

/** The contents can be read for as long as `files` is open. */
export async function systemTree({
  root,
  rights,
  files,
  manifests,
  image,
  users,
  arch,
  report,
}: SystemSource): Promise<{ tree: FileTree; ids: Ids }> {
  const tree = new FileTree();
  const packages = new PackageItems(manifests);
  const top = toBytes(root.path);
  const store = [root.images, root.state, root.config].map(toBytes);
  for (const [path, item] of readItems(top, (below) => store.includes(top + below))) tree.put(path, item);
  for (const [path, each] of rights) Object.assign(tree.items.get(path) ?? {}, each);
  const copy = async (node: Node | undefined, place: string, isCopy = false): Promise<void> => {
    if (!(node instanceof Directory)) return;
    tree.add(place, directory());
    for await (const [path, each] of walkNodes(node, `${place}/`)) {
      const item = isDispensable(path, each, image) ? undefined : packages.itemOf(path, each, isCopy);
      // What the system has of its own stays, such as the link /var/run where base-files has a folder.
      if (item) ignoring(['conflict'], () => tree.add(path, item));
    }
  };
  const nodeAt = async (path: string): Promise<Node | undefined> => (await files.resolve(path))?.node;
  await copy(await files.top('ro'), '/ro');
  await copy(await nodeAt('/usr'), '/usr');
  for (const path of ['/etc/alternatives', '/opt']) await copy((await nodeAt(path)) ?? undefined, `/ro/.system${path}`);
  tree.add('/ro/.system/usr', symlink('../../usr'));
  for (const folder of LOCAL_FOLDERS) tree.add(folder, directory());
  for (const name of await files.list('/'))
    if (![...MERGED, 'usr', 'etc', 'opt', 'ro'].includes(name))
      await copy(await nodeAt(`/${name}`), toBytes(`/${name}`), true);

  attributeLists(tree, manifests);

  const ids = readIds(join(root.path, 'etc'));
  grantPrivileges(tree, manifests, ids);
  warnOfProblems(await createTmpfiles(tree, { ids, users, arch }), report);
  return { tree, ids };
}
