/**
 * Tells the kernel what to forget. A notice waits for a directory's lock, whose holder may be waiting for the daemon. So a
 * child writes it: a thread that waited there would keep a killed daemon from ending, and the next from starting.
 */
import { closeSync, openSync } from 'node:fs';
import { writeFully } from '../../base/fs/files';
import { nativeFile } from '../../base/home';
import { checked, native } from '../../base/native';
import { exitStatus } from '../../base/process/processes';

let program: string | undefined;

/** A daemon may outlive the files of its ropkg, so it opens the program as it starts. */
export function prepareNotices(): string {
  program ??= `/proc/self/fd/${openSync(nativeFile('launch'), 'r')}`;
  return program;
}

export async function writeNotices(device: number, notices: Buffer): Promise<void> {
  const input = checked(native().createMemory(), 'memfd_create');
  try {
    writeFully(input, notices, 0);
    await exitStatus(
      checked(native().startProcess([prepareNotices(), 'notify'], [], [input, device, -1], '/'), 'posix_spawn'),
    );
  } finally {
    closeSync(input);
  }
}
