/** Running things, for the benchmarks. */
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { debug } from '../base/debug';
import { makeFolder, removeTree } from '../base/fs/files';
import { ownFile } from '../base/home';
import { ropkgProgram } from './programs';

/** On the checkout's file system, since /tmp may be in memory. */
export const SCRATCH: string = makeFolder(process.env.ROPKG_BENCH_DIR ?? ownFile('.cache/bench'));

// This variable would add 40 ms or more to every start of Node, and so flatter each ratio to `node -e 0`.
delete process.env.NODE_EXTRA_CA_CERTS;
process.env.ROPKG_DEBIAN_CACHE ??= ownFile('.cache/debian');
// The machine's own caches would do the work that is being measured.
process.env.ROPKG_CACHE_URL = 'none';

export type Argv = string[];

export function run([program, ...args]: Argv, options: { cwd?: string; env?: NodeJS.ProcessEnv } = {}): string {
  debug('process', () => [program, ...args].join(' '));
  const { status, stdout, stderr, error } = spawnSync(program as string, args, {
    cwd: options.cwd,
    env: { ...process.env, ...options.env },
    encoding: 'utf8',
    maxBuffer: 2 ** 30,
  });
  if (status !== 0)
    throw new Error(
      `${program} ${args.join(' ').slice(0, 300)} failed: ${error?.message ?? stderr + stdout.slice(-500)}`,
    );
  return stdout;
}

export function ropkg(root: string, ...args: string[]): Argv {
  return [ropkgProgram(), '--root', root, ...args];
}

/** Starts the root's daemon, and gives its spare process the time to start. */
export function warmDaemon(root: string): void {
  makeFolder(join(root, 'roimg'));
  for (const argv of [ropkg(root, 'run', '--host', 'true'), ropkg(root, 'list'), ['sleep', '0.5']]) run(argv);
}

/** The words before a program that insists on being root. */
export function asRoot(): Argv {
  return process.geteuid?.() === 0 ? [] : ['unshare', '--map-root-user'];
}

/** An empty folder. */
export function fresh(name: string): string {
  removeTree(join(SCRATCH, name));
  return makeFolder(join(SCRATCH, name));
}

/** A folder that `fill` makes once, and later runs reuse. */
export function prepared(name: string, fill: (folder: string) => void): string {
  const folder = join(SCRATCH, name);
  const mark = join(SCRATCH, `${name}.done`);
  if (existsSync(mark)) return folder;
  fill(fresh(name));
  writeFileSync(mark, '');
  return folder;
}

export async function preparedLater(name: string, fill: (folder: string) => Promise<void>): Promise<string> {
  if (!existsSync(join(SCRATCH, `${name}.done`))) await fill(fresh(name));
  writeFileSync(join(SCRATCH, `${name}.done`), '');
  return join(SCRATCH, name);
}

export interface Service {
  /** The first line that it printed. */
  line: string;
  pid: number;
  stop(): Promise<void>;
}

export function serviceOf(child: ChildProcess, line: string): Service {
  const closed = once(child, 'close');
  return {
    line,
    pid: child.pid as number,
    stop: (): Promise<void> => (child.kill('SIGTERM') ? closed.then(() => {}) : Promise.resolve()),
  };
}

/** The most memory that it has held, in MB. */
export function residentPeak({ pid }: Pick<Service, 'pid'>): number {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 0.001024;
}

/** Starts a program that prints a line when it is ready. */
export function startService([program, ...args]: Argv): Promise<Service> {
  debug('process', () => [program, ...args].join(' '));
  const child = spawn(program as string, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  return new Promise((resolve, reject) => {
    child.stdout.once('data', (data: Buffer) => resolve(serviceOf(child, data.toString().trim())));
    child.once('close', () => reject(new Error(`${program} ended before it was ready`)));
  });
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as { port: number };
  await new Promise((resolve) => server.close(resolve));
  return port;
}
