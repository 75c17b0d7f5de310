/** Attaching /dev/fuse to a folder and taking it off again, as root or through fusermount3. */

import { accessSync, closeSync, constants, openSync, statfsSync } from 'node:fs';
import { errnoOf, ignoring, RopkgError } from '../base/errors';
import { UNREACHABLE } from '../base/files';
import { listMounts } from '../base/mounts';
import { checked, native, socketPair } from '../base/native';
import { startProgram } from '../base/processes';
import { findTool, toolPath } from '../base/tools';

const FUSE_MAGIC = 0x65735546;
const EPERM = -1;

export function checkFuseDevice(): void {
  try {
    accessSync('/dev/fuse', constants.R_OK | constants.W_OK);
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') {
      throw new RopkgError('system', '/dev/fuse does not exist', {
        hint: 'run `sudo modprobe fuse`; give a container `--device /dev/fuse`.',
        cause: error,
      });
    }
    throw new RopkgError('system', '/dev/fuse is closed to this user', {
      hint: 'its usual mode is 0666: run `sudo chmod 666 /dev/fuse`.',
      cause: error,
    });
  }
}

/** Whether a FUSE daemon answers there. A plain `stat` would be answered from the kernel's cache. */
export function isServed(directory: string): boolean {
  return ignoring([...UNREACHABLE, 'ECONNABORTED'], () => statfsSync(directory).type) === FUSE_MAGIC;
}

/** Returns the function that unmounts. The helper is looked for now, because later PATH may lead into the mount. */
export function detacher(directory: string): () => Promise<void> {
  const helper = findTool('fusermount3');
  return async (): Promise<void> => {
    const result = native().detachMount(directory);
    if (result !== EPERM || !helper) return void checked(result, 'umount', directory);
    await startProgram('fusermount3', [helper, '-u', '-z', '--', directory], { cwd: '/' }).finished;
  };
}

/** Takes off a mount whose daemon was killed, and refuses to cover one that is alive. */
export async function clearStaleMount(directory: string): Promise<void> {
  while (listMounts().findLast(({ point }) => point === directory)?.type === 'fuse.ropkg') {
    if (isServed(directory))
      throw new RopkgError('conflict', 'a ropkg daemon already serves it', {
        hint: 'stop that one first, or name another folder.',
      });
    await detacher(directory)();
  }
}

async function attachWithHelper(directory: string): Promise<number> {
  const helper = toolPath('fusermount3');
  const { ours, theirs } = socketPair();
  try {
    const options = 'ro,nosuid,nodev,default_permissions,fsname=ropkg,subtype=ropkg';
    const running = startProgram('fusermount3', [helper, '-o', options, '--', directory], {
      fds: [theirs],
      env: { _FUSE_COMMFD: '3' },
    });
    closeSync(theirs);
    await running.finished;
    return checked(native().receiveFd(ours), 'recvmsg');
  } finally {
    closeSync(ours);
  }
}

/** Mounts, and returns the device to serve. Root's mounts are open to every user. */
export async function attachDevice(directory: string): Promise<number> {
  if (process.geteuid?.() !== 0) return attachWithHelper(directory);
  const device = openSync('/dev/fuse', 'r+');
  const options = `fd=${device},rootmode=40000,user_id=0,group_id=${process.getegid?.()},default_permissions,allow_other`;
  const result = native().mountFuse('ropkg', directory, options);
  if (result < 0) closeSync(device);
  checked(result, 'mount');
  return device;
}
