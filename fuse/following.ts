/** Keeps a mounted tree in step with its store. */
import { watch } from 'node:fs';
import { ifPresent } from '../base/fs/files';
import type { Root } from '../store/root';
import type { Session } from './drivers/driver';
import type { Tree } from './tree';

/** How long after an unannounced change, such as a copied image, the mount follows. */
const SETTLE_MS = 150;

/** Returns the function that catches up. Its calls run one after another. */
export function refresher(tree: Tree, session: Session): () => Promise<void> {
  let refreshing: Promise<void> = Promise.resolve();
  return (): Promise<void> => {
    refreshing = refreshing.then(session.refresh).catch((error: unknown) => tree.pool.logFailure(error));
    return refreshing;
  };
}

/** `inUse` gives the paths of the views that must stay. */
export function dropUnusedViews(tree: Tree, session: Session, inUse: () => Iterable<string>): void {
  tree.views.onCrowded = (): void => void session.invalidate(tree.views.prune(inUse()));
}

/** Calls `onSettled` when changes have paused, and `onImage` at each one in the store. Returns the function that ends this. */
export function watchForChanges(root: Root, onSettled: () => void, onImage?: () => void): () => void {
  let timer: NodeJS.Timeout | undefined;
  const later = (): void => {
    clearTimeout(timer);
    timer = setTimeout(onSettled, SETTLE_MS);
  };
  const watchers = [
    ifPresent(() => watch(root.images, later).on('change', () => onImage?.())),
    ifPresent(() => watch(root.state, (_, name) => name === 'current' && later())),
    ifPresent(() => watch(root.path, later)),
  ];
  return (): void => {
    clearTimeout(timer);
    for (const watcher of watchers) watcher?.close();
  };
}
