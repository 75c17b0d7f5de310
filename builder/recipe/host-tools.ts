/** Runs the tools that fetch. Unlike a build, they have the network, and the user's home folder and variables. */
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { hideLogins } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import { uniqueSuffix } from '../../base/fs/files';
import { bytesOf, startProgram } from '../../base/process/processes';
import { packageLauncher } from '../../base/process/tools';
import { notifyDaemons } from '../../store/daemons';
import type { Root } from '../../store/root';
import type { Blobs } from './blobs';
import { lastLines } from './logs';
import type { ToolOptions } from './tools';

export interface Fetching extends Pick<ToolOptions, 'report' | 'pins' | 'toolchain' | 'suite'> {
  root: Root;
  blobs: Blobs;
}

/** They may have just been imported, so the daemons are told first. */
export async function launcherFor(
  { root, report }: Pick<Fetching, 'root' | 'report'>,
  fullNames: string[],
): Promise<string[]> {
  await notifyDaemons(root, report);
  return packageLauncher(root.path, fullNames);
}

export interface HostCommand {
  /** The words that find `command` by its name, and start it. */
  launcher: string[];
  command: string[];
  cwd: string;
  env?: Record<string, string>;
  /** A folder for what it prints. */
  scratch: string;
}

/** Returns all that it has printed. A failure has the last lines. Nothing can ask for a password. */
export async function runOnHost({ launcher, command, cwd, env, scratch }: HostCommand): Promise<string> {
  const log = join(scratch, `log-${uniqueSuffix()}`);
  const output = openSync(log, 'w');
  const name = command.slice(0, 2).join(' ');
  try {
    const settings = { cwd, output, env: { ...env, GIT_TERMINAL_PROMPT: '0', ROPKG_DAEMON: '0' } };
    await bytesOf(startProgram(name, [...launcher, ...command], settings));
    return readFileSync(log, 'utf8');
  } catch (error) {
    if (!(error instanceof RopkgError) || error.code !== 'tool-failed') throw error;
    throw error.reworded(`\`${name}\` failed`, { output: lastLines(log).map(hideLogins) });
  } finally {
    closeSync(output);
  }
}
