/** Attaching /dev/fuse to a folder and taking it off again, as root or through fusermount3. */

import { closeSync, openSync } from 'node:fs';
import { errnoOf, explain, RopkgError } from '../base/errors';
import { listMounts } from '../base/fs/mounts';
import { nativeFile } from '../base/home';
import { checked, native, socketPair } from '../base/native';
import { exitStatus, startProgram } from '../base/process/processes';
import { toolPath } from '../base/process/tools';

const EPERM = -1;

export function checkFuseDevice(): void {
  try {
    // A container's list of devices shows only in an attempt to open one.
    closeSync(openSync('/dev/fuse', 'r+'));
  } catch (error) {
    if (errnoOf(error) === 'ENOENT') {
      throw new RopkgError('system', '/dev/fuse does not exist', {
        hint: 'run `sudo modprobe fuse`; give a container `--device /dev/fuse`.',
        cause: error,
      });
    }
    if (errnoOf(error) !== 'EACCES') {
      throw new RopkgError('system', `/dev/fuse cannot be opened: ${explain(error)?.message.replace(/ \(.*/, '')}`, {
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

/**
 * Whether a FUSE daemon has the mount; one that is stopped or slow counts. A plain `stat` would be answered from the
 * kernel's cache, and a thread that waited for the answer would keep this process from ending, so a child asks.
 */
export async function isServed(directory: string): Promise<boolean> {
  const pid = checked(
    native().startProcess([nativeFile('launch'), 'probe', directory], [], [-1, -1, -1], '/'),
    'posix_spawn',
  );
  return (await exitStatus(pid)) !== 1;
}

/** `helper` is the path of fusermount3. */
export async function detachMount(directory: string, helper: string | undefined): Promise<void> {
  const result = native().detachMount(directory);
  if (result !== EPERM || !helper) return void checked(result, 'umount', directory);
  // Its libraries and locale must not come from the mount, whose daemon may be gone.
  const options = { cwd: '/', env: { LD_LIBRARY_PATH: '' } };
  await startProgram('fusermount3', [helper, '-u', '-z', '--', directory], options).finished;
}

/** Takes off a mount whose daemon is gone, and refuses to cover one that is alive, unless `reclaim` frees it. */
export async function clearStaleMount(
  directory: string,
  helper: string | undefined,
  reclaim?: (directory: string) => Promise<void>,
): Promise<void> {
  const isMounted = (): boolean => listMounts().findLast(({ point }) => point === directory)?.type === 'fuse.ropkg';
  if (isMounted()) await reclaim?.(directory);
  while (isMounted()) {
    if (await isServed(directory))
      throw new RopkgError('conflict', 'a ropkg daemon already serves it', {
        hint: 'stop that one first, or name another folder.',
      });
    await detachMount(directory, helper);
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
