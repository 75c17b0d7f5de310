/** Asks this user's resident daemons for a root, of whatever version. */
import type { Root } from '../../store/root';
import { daemonAddress, listAddresses } from './address';
import { DaemonConnection, DaemonLost } from './client';
import type { DaemonStatus } from './protocol';

const PATIENCE_MS = 1500;

export interface FoundDaemon extends Partial<DaemonStatus> {
  pid: number;
  answers: boolean;
  /** It belongs to this build of ropkg. */
  current: boolean;
}

async function askAll(root: Root, call: 'status' | 'stop' | 'release'): Promise<FoundDaemon[]> {
  const ask = async (address: string): Promise<FoundDaemon[]> => {
    const daemon = DaemonConnection.to(address, PATIENCE_MS);
    if (!daemon) return [];
    const known = { pid: daemon.pid, current: address === daemonAddress(root) };
    try {
      return [{ ...(await daemon.call(call, null)).answer, ...known, answers: true }];
    } catch (error) {
      if (!(error instanceof DaemonLost)) throw error;
      if (error.isSilent && call === 'stop') daemon.signal('SIGKILL');
      return error.isSilent ? [{ ...known, answers: false }] : [];
    } finally {
      daemon.close();
    }
  };
  return (await Promise.all(listAddresses(root).map(ask))).flat();
}

export const findDaemons = (root: Root): Promise<FoundDaemon[]> => askAll(root, 'status');

/** Each goes on serving the programs that are running, and ends with the last. One that does not answer is killed. */
export const stopDaemons = (root: Root): Promise<FoundDaemon[]> => askAll(root, 'stop');

/** A view that a daemon merely keeps ready must not keep packages from gc. */
export async function releaseViews(root: Root): Promise<void> {
  await askAll(root, 'release');
}
