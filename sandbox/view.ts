/** Finds or provides the mount that serves a sandbox's view. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../base/errors';
import { makeFolder } from '../base/files';
import { isServed } from '../fuse/device';
import { rootId, toWords, VIEW_END, VIEW_FOLDER, type ViewSpec } from '../fuse/view-path';
import { announcedMountPoints } from '../store/daemons';
import type { Root } from '../store/root';

/** Leaves room under PATH_MAX for what bubblewrap puts before and after a view's path. */
const MAX_VIEW_PATH = 3500;

export function viewPath(root: Root, mountPoint: string, words: string[]): string {
  return [mountPoint, VIEW_FOLDER, rootId(root), ...words, VIEW_END].join('/');
}

/** The view in a running daemon's mount, whose pages the kernel may have cached already. */
export function findSharedView(root: Root, spec: ViewSpec): string | undefined {
  const paths = announcedMountPoints(root)
    .filter(isServed)
    .map((mountPoint) => viewPath(root, mountPoint, toWords(spec)));
  return paths.find((path) => path.length <= MAX_VIEW_PATH && existsSync(path));
}

/** A folder to cover with a mount that only one sandbox sees. */
export function privateMountPoint(root: Root): string {
  return ignoring(CANNOT_WRITE, () => makeFolder(join(root.state, 'sandbox'))) ?? root.images;
}
