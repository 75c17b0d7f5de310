/** A generation is on trial until it has reached its target once. The boot loader counts the tries. */
import { lstatSync, writeFileSync } from 'node:fs';
import { uptime } from 'node:os';
import { join } from 'node:path';
import type { Report } from '../../base/events';
import { makeFolder, syncFileSystem } from '../../base/fs/files';
import { type Generation, tryReadGeneration } from '../../store/generations';
import type { Root } from '../../store/root';
import { readSettings } from '../../system/config/settings';
import { changeStanding, readStanding } from '../../system/config/standing';
import { SET_UP_GENERATION, SET_UP_UNIT } from '../base/services';
import { bootParameter, readBooted } from './booted';

const DEFAULT_TIMEOUT_SECONDS = 300;
const POLL_MS = 2000;
/** How long systemd gets for a clean reboot. */
const REBOOT_PATIENCE_MS = 120_000;
/** SIGRTMIN+5, which systemd takes as `systemctl reboot`. */
const REBOOT_SIGNAL = 39;
const KEPT_RECORDS = 20;

const isThere = (path: string): boolean => lstatSync(path, { throwIfNoEntry: false }) !== undefined;
const isActive = (unit: string): boolean => isThere(`/run/systemd/units/invocation:${unit}`);

/** Records that the system has left a generation by itself, and says so in the log and to whoever logs in next. */
export function noteUndone(
  root: Root,
  { number, created }: Generation,
  why: string,
  now: number,
  report: Report,
): void {
  changeStanding(root, ({ undone }) => ({
    undone: [...undone, { generation: number, created, why }].slice(-KEPT_RECORDS),
  }));
  const message = `generation ${number} ${why}, so the system has returned to generation ${now}`;
  writeFileSync(join(makeFolder('/run/motd.d'), 'ropkg'), `ropkg: ${message}.\n`);
  report({ type: 'warning', message });
}

/** The system has reached its target. That counts for the generation only if its own entry was booted. */
export function passTrial(root: Root): void {
  const generation = readBooted()?.generation;
  const entry = bootParameter('trial') ?? bootParameter('generation');
  if (generation !== undefined)
    changeStanding(root, ({ good }) => ({ good: generation === entry || good === undefined ? generation : good }));
}

/** Reboots a system on trial that has got stuck, which uses up a try. It runs in the daemon, so it must not touch /usr. */
export function watchTrial(root: Root, report: Report): void {
  const number = bootParameter('trial');
  const booted = readBooted();
  const generation = number === undefined ? undefined : tryReadGeneration(root, number);
  if (!generation || booted?.generation !== number) return;
  const seconds = readSettings(root, generation.settings)['boot-timeout'] ?? DEFAULT_TIMEOUT_SECONDS;
  let deadline = uptime() + seconds;
  const timer = setInterval(() => {
    if (readStanding(root).good === number) return clearInterval(timer);
    // The time that set-ups take does not count, since they have a limit of their own.
    if (isActive(SET_UP_UNIT) && !isThere(SET_UP_GENERATION)) deadline = uptime() + seconds;
    const isEmergency = isActive('emergency.service');
    if (!isEmergency && uptime() < deadline) return;
    clearInterval(timer);
    const why = isEmergency ? 'is in emergency mode' : `has not reached its target in ${seconds} seconds`;
    report({ type: 'warning', message: `generation ${number} ${why}; rebooting` });
    process.kill(1, REBOOT_SIGNAL);
    setTimeout(() => {
      syncFileSystem(root.state);
      writeFileSync('/proc/sysrq-trigger', 'b');
    }, REBOOT_PATIENCE_MS);
  }, POLL_MS);
}
