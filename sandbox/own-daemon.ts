/** The daemon of one sandbox, for when none is running. It ends when the last program in the sandbox does. */
import type { Report } from '../base/events';
import { native } from '../base/native';
import { serveDevice } from '../fuse/drivers/kernel';
import { Tree, type TreeOptions } from '../fuse/tree';
import { Root } from '../store/root';

/** `launch` mounts, and sends the device over `socket`. If it fails first, it has said why. */
export async function serveSandbox(root: Root, socket: number, options: TreeOptions): Promise<void> {
  const tree = new Tree(root, options);
  const device = native().receiveFd(socket);
  if (device >= 0) await serveDevice(tree, device, async () => {}).ended;
  tree.pool.close();
}

/** The process that `enterSandbox` starts. */
export function runOwnDaemon([rootPath, ...viewWords]: string[], report: Report): Promise<void> {
  return serveSandbox(new Root(rootPath as string), 0, { report, viewWords });
}
