/** Where the files of a command's view come from: the daemon's mount, or a folder that they are unpacked into. */
import { closeSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import type { Report } from '../base/events';
import { isWritable } from '../base/fs/files';
import { quickHash } from '../base/hash';
import { lazy } from '../base/lazy';
import { toBytes } from '../base/text/text';
import { viewPath } from '../fuse/view-path';
import { version } from '../package.json';
import { findDerived } from '../store/derived';
import { Pins } from '../store/locking';
import type { Manifest } from '../store/manifest';
import { Root } from '../store/root';
import { type DaemonConnection, DaemonLost } from './daemon/client';
import { evidentObstacle, fuseObstacle } from './fuse-support';
import { Staging } from './views/staging';

const loadUnpacked = lazy<typeof import('../store/unpacked')>(() => require('../store/unpacked'));
const loadTree = lazy<typeof import('../fuse/tree')>(() => require('../fuse/tree'));
const loadUnpack = lazy<typeof import('../fuse/unpack/unpack')>(() => require('../fuse/unpack/unpack'));
const loadLaunch = lazy<typeof import('./launch')>(() => require('./launch'));

/** Leaves room under PATH_MAX for what goes before and after a view's path. */
const MAX_VIEW_PATH = 3000;
const MAX_WORD = 255;

export interface WantedView {
  words: string[];
  manifests: Manifest[];
  /** The keys of its derived files. */
  derived: string[];
  pins: Pins;
}

/** The daemon has its pins. It serves for one attempt at a namespace. */
export interface ViewSource {
  /** The view's words as a path, or one word that stands for them. */
  view: string;
  /** Where this process can read the view's folder. */
  served: string;
  /** The descriptors that the steps need, and those that keep gc away. */
  fds: number[];
  pins: number[];
  startStaging(isolated: boolean): Staging;
  close(): void;
}

/** Two hashes, since a collision would put a command into another's view. node:crypto is slow to load. */
export function keyOf(value: unknown): string {
  const text = JSON.stringify(value);
  return [text, `${text.length} ${text}`].map((each) => quickHash(each).toString(36)).join('');
}

/** A copy of the daemon's mount, if it has one, and the view's name in it. `pins` are descriptors for the daemon to keep. */
export async function askForView(
  daemon: DaemonConnection,
  words: string[],
  pins: number[],
  ifBehind = false,
): Promise<{ view: string; tree: number | undefined }> {
  const fits = words.join('/').length <= MAX_VIEW_PATH && words.every((word) => word.length <= MAX_WORD);
  const alias = fits ? undefined : { word: `alias=${keyOf(words)}`, words };
  const view = alias?.word ?? words.join('/');
  await daemon.call('pin', { view }, pins);
  return { view, tree: (await daemon.call('tree', { alias, ifBehind })).fds[0] };
}

/** Undefined if no mount can be made. */
async function fromDaemon(root: Root, daemon: DaemonConnection, wanted: WantedView): Promise<ViewSource | undefined> {
  const { words, pins } = wanted;
  const { view, tree } = await askForView(daemon, words, pins.fds);
  if (tree === undefined) {
    if (await fuseObstacle()) return undefined;
    // The machine has been mended since this daemon started.
    await daemon.call('stop', null);
    throw new DaemonLost(false);
  }
  const path = viewPath(root, [view]);
  return {
    view,
    served: `/proc/self/fd/${tree}/${path}`,
    fds: [tree],
    pins: pins.fds,
    startStaging: (isolated) => new Staging(path, isolated),
    close: () => closeSync(tree),
  };
}

/** The packages of a root that this user cannot write are unpacked in the user's own. */
async function fromFolder(
  root: Root,
  daemon: DaemonConnection,
  wanted: WantedView,
  report: Report,
): Promise<ViewSource> {
  const { readRecord, recordOf, unpackedWord } = loadUnpacked();
  const { words, manifests, derived } = wanted;
  const digests = [...manifests, ...derived.map((key) => findDerived(root, key))].map((each) => each?.sha256);
  const word = unpackedWord(keyOf([version, words, digests.sort()]));
  const keeper = isWritable(root.state) && isWritable(root.unpacked) ? root : Root.chooseOwn();
  const pins = keeper === root ? wanted.pins : new Pins(keeper);
  pins.add([word]);
  const path = viewPath(root, [word]);
  if (!readRecord(join(keeper.unpacked, path))) {
    const { Tree } = loadTree();
    const { unpackView } = loadUnpack();
    const { checkNamespaces } = loadLaunch();
    await checkNamespaces();
    const tree = new Tree(root, { report, viewWords: words });
    await unpackView({ root, keeper, tree, word, report }).finally(() => tree.pool.close());
  }
  await daemon.call('pin', { view: word }, pins.fds);
  const top = toBytes(realpathSync(keeper.unpacked));
  const startStaging = (isolated: boolean): Staging => {
    const staging = new Staging(path, isolated, top);
    staging.restOn(recordOf(`${top}/${path}`));
    return staging;
  };
  return { view: word, served: `${top}/${path}`, fds: [], pins: pins.fds, startStaging, close(): void {} };
}

export async function openViewSource(
  root: Root,
  daemon: DaemonConnection,
  wanted: WantedView,
  report: Report,
): Promise<ViewSource> {
  return (
    (evidentObstacle() ? undefined : await fromDaemon(root, daemon, wanted)) ?? fromFolder(root, daemon, wanted, report)
  );
}
