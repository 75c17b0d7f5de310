/** The daemon of one sandbox, for when none is running. It ends when the last program in the sandbox does. */

import type { Report } from '../base/events';
import { native } from '../base/native';
import { serveDevice } from '../fuse/drivers/kernel';
import type { Supplier } from '../fuse/images';
import { Tree, type TreeOptions } from '../fuse/tree';
import { LAZY_WORD } from '../fuse/view-path';
import { Root } from '../store/root';

/** `launch` mounts, and sends the device over `socket`. If it fails first, it has said why. */
export async function serveSandbox(root: Root, socket: number, options: TreeOptions): Promise<void> {
  const tree = new Tree(root, options);
  const device = native().receiveFd(socket);
  if (device >= 0) await serveDevice(tree, device, async () => {}).ended;
  tree.pool.close();
}

/** For the packages that a `run --lazy` has recorded. */
export function supplierFor(root: Root, report: Report): Supplier {
  const { LazySupplier }: typeof import('../fuse/lazy/supplier') = require('../fuse/lazy/supplier');
  return new LazySupplier(root, report);
}

/** The process that `enterSandbox` starts. */
export function runOwnDaemon([rootPath, ...viewWords]: string[], report: Report): Promise<void> {
  const root = new Root(rootPath as string);
  return serveSandbox(root, 0, {
    report,
    viewWords,
    supplier: viewWords.includes(LAZY_WORD) ? supplierFor(root, report) : undefined,
  });
}
