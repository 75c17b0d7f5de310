import { spawn } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { RopkgError } from './errors';

/** The system tools that ropkg runs, with the Debian package of each. */
export const TOOLS = {
  'apt-get': 'apt',
  'apt-helper': 'apt',
  bwrap: 'bubblewrap',
  'dpkg-deb': 'dpkg',
  fusermount3: 'fuse3',
  gensquashfs: 'squashfs-tools-ng',
  patchelf: 'patchelf',
} as const;

export type Tool = keyof typeof TOOLS;

export function findTool(tool: Tool): string | undefined {
  const folders = tool === 'apt-helper' ? ['/usr/lib/apt'] : (process.env.PATH ?? '/usr/bin:/bin').split(':');
  for (const folder of folders.filter(Boolean)) {
    try {
      accessSync(resolve(folder, tool), constants.X_OK);
      return resolve(folder, tool);
    } catch {}
  }
  return undefined;
}

export function toolPath(tool: Tool): string {
  const path = findTool(tool);
  if (path) return path;
  throw new RopkgError('missing-tool', `${tool} is not installed, or not in PATH`, {
    hint: `install it with \`sudo apt-get install ${TOOLS[tool]}\`.`,
  });
}

export interface ToolOptions {
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  /** Descriptors that the program gets as 3, 4 and so on. */
  fds?: number[];
  stdin?: number | undefined;
}

export interface RunningTool {
  stdout: Readable;
  /** Resolves to what the program wrote to stderr, or rejects with it if the program fails. */
  finished: Promise<string>;
  kill(): void;
}

/** Starts a program with no shell, in the C locale. */
export function startProgram(name: string, argv: string[], options: ToolOptions = {}): RunningTool {
  const child = spawn(argv[0] as string, argv.slice(1), {
    cwd: options.cwd,
    env: { ...process.env, LC_ALL: 'C', ...options.env },
    stdio: [options.stdin ?? 'ignore', 'pipe', 'pipe', ...(options.fds ?? [])],
  });
  let stderr = '';
  child.stderr?.on('data', (chunk: Buffer) => {
    stderr = (stderr + chunk).slice(-8192);
  });
  const finished = new Promise<string>((done, fail) => {
    child.on('error', fail).on('close', (status, signal) => {
      if (status === 0) return done(stderr);
      // apt marks the lines that matter.
      const lines = stderr.match(/^[EW]: .*/gm) ?? stderr.trim().split('\n');
      const said = lines.slice(-6).join('; ') || (signal ?? `status ${status}`);
      fail(new RopkgError(/No space left/.test(said) ? 'no-space' : 'tool-failed', `${name} failed: ${said}`));
    });
  });
  // The caller may be busy with stdout when the program fails.
  finished.catch(() => {});
  return { stdout: child.stdout as Readable, finished, kill: (): boolean => child.kill('SIGKILL') };
}

export function startTool(tool: Tool, args: string[], options?: ToolOptions): RunningTool {
  return startProgram(tool, [toolPath(tool), ...args], options);
}

export async function outputOf({ stdout, finished }: RunningTool): Promise<string> {
  const chunks: Buffer[] = [];
  stdout.on('data', (chunk: Buffer) => chunks.push(chunk));
  await finished;
  return Buffer.concat(chunks).toString();
}

export async function runTool(tool: Tool, args: string[], options?: ToolOptions): Promise<string> {
  return outputOf(startTool(tool, args, options));
}
