/** Asks this user's daemons for a root, of whatever version: the resident ones, and those of mounts. */
import { nativeFile } from '../../base/home';
import type { Root } from '../../store/root';
import { daemonAddress, isMountAddress, listAddresses } from './address';
import { DaemonConnection, DaemonLost } from './client';
import type { Calls, DaemonStatus } from './protocol';

const PATIENCE_MS = 1500;
/** The daemon of a lazy mount asks its repositories before it serves, and a booted system may be slow. */
const RESTART_PATIENCE_MS = 60_000;

export interface FoundDaemon extends Partial<DaemonStatus> {
  pid: number;
  answers: boolean;
  /** It is the one that this build of ropkg would use for commands. */
  current: boolean;
}

async function ask<Name extends keyof Calls>(
  root: Root,
  address: string,
  call: Name,
  given: Calls[Name]['given'],
  patience = PATIENCE_MS,
): Promise<FoundDaemon[]> {
  const daemon = DaemonConnection.to(address, patience);
  if (!daemon) return [];
  const known = { pid: daemon.pid, current: address === daemonAddress(root) };
  try {
    return [{ ...known, ...(await daemon.call(call, given)).answer, answers: true }];
  } catch (error) {
    if (!(error instanceof DaemonLost)) throw error;
    if (error.isSilent && call === 'stop') daemon.end();
    return error.isSilent ? [{ ...known, answers: false }] : [];
  } finally {
    daemon.close();
  }
}

async function askAll<Name extends keyof Calls>(
  root: Root,
  addresses: string[],
  call: Name,
  given: Calls[Name]['given'],
): Promise<FoundDaemon[]> {
  return (await Promise.all(addresses.map((address) => ask(root, address, call, given)))).flat();
}

const residents = (root: Root): string[] => listAddresses(root).filter((address) => !isMountAddress(address));

export function findDaemons(root: Root): Promise<FoundDaemon[]> {
  return askAll(root, listAddresses(root), 'status', null);
}

/** The resident ones. Each goes on serving the programs that are running, and ends with the last. */
export function stopDaemons(root: Root, dryRun: boolean): Promise<FoundDaemon[]> {
  return askAll(root, residents(root), dryRun ? 'status' : 'stop', null);
}

/** Has each mount served by this ropkg from now on. Returns the daemons as they were, once the new ones serve. */
export async function restartDaemons(root: Root): Promise<FoundDaemon[]> {
  const restart = async (address: string): Promise<FoundDaemon[]> => {
    const old = await ask(root, address, 'status', null);
    if (!old[0]?.answers) return old;
    await ask(root, address, 'restart', { program: nativeFile('ropkg') });
    // The supervisor holds the address meanwhile. A daemon of another build gives it up, which ends the wait too.
    const [now] = await ask(root, address, 'status', null, RESTART_PATIENCE_MS);
    return old.map((each) => ({ ...each, answers: now?.answers ?? true }));
  };
  return (await Promise.all(listAddresses(root).map(restart))).flat();
}

/** A view that a daemon merely keeps ready must not keep packages from gc. */
export async function releaseViews(root: Root): Promise<void> {
  await askAll(root, residents(root), 'release', null);
}

/** A daemon that has been stopped, and only waits for programs to end, takes its mount off this folder. */
export async function reclaimMountPoint(root: Root, directory: string): Promise<void> {
  await askAll(root, listAddresses(root).filter(isMountAddress), 'giveWay', { directory });
}
