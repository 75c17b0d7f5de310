import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ownFile } from '../../base/home';
import { Root } from '../../store/root';

export const ROPKG = ownFile('bin/ropkg');

for (const name of Object.keys(process.env))
  if (/^(ROPKG_(?!DEBIAN_CACHE)|(https?|no)_proxy$)/i.test(name)) delete process.env[name];
process.env.ROPKG_DEBIAN_CACHE ??= ownFile('.cache/debian');
// The machine's own caches must not answer for the archives that tests make.
process.env.ROPKG_CACHE_URL = 'none';
// A daemon leaves when its root is deleted. This is for those of roots that outlive a test.
process.env.ROPKG_DAEMON_IDLE = '60';

const folders = [];
process.on('exit', () => {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
});

/** An empty folder that is deleted when the test file ends. */
export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'ropkg-test-'));
  chmodSync(folder, 0o755);
  folders.push(folder);
  return folder;
}

/** With `interactive`, stdin stays open for the test to write to. */
export function start(argv, { input = undefined, interactive = false, env = {}, cwd = '/' } = {}) {
  // tap puts its own loader into every child's NODE_OPTIONS.
  const child = spawn('/usr/bin/env', ['-u', 'NODE_OPTIONS', ...argv], { cwd, env: { ...process.env, ...env } });
  const seen = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (seen.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (seen.stderr += text));
  child.stdin.on('error', () => {});
  if (!interactive) child.stdin.end(input);
  const finished = once(child, 'close').then(([status, signal]) => ({ status, signal, ...seen }));
  const firstLine = () =>
    new Promise<string>((resolve, reject) => {
      const look = () => seen.stdout.includes('\n') && resolve(seen.stdout.split('\n')[0]);
      look();
      child.stdout.on('data', look);
      finished.then(({ stderr }) => reject(new Error(`${argv.join(' ')} ended early: ${stderr}`)));
    });
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return finished;
  };
  return { child, seen, finished, firstLine, stop };
}

export const execute = (argv, options = {}) => start(argv, options).finished;

/** Runs a tool that must succeed, and returns its output. */
export function tool(argv, options = {}) {
  const { status, stdout, stderr, error } = spawnSync(argv[0], argv.slice(1), {
    encoding: 'utf8',
    maxBuffer: 2 ** 30,
    ...options,
  });
  if (status !== 0) throw new Error(`${argv.join(' ')} failed: ${error ?? stderr}`);
  return stdout;
}

/** A root, and the real program pointed at it. */
export class TestRoot extends Root {
  /** Put before each command line, such as to run it as another user. */
  prefix = [];
  program = ROPKG;
  env = {};

  constructor(path = join(scratch(), 'root')) {
    super(path);
  }

  start(args, options = {}) {
    return start([...this.prefix, this.program, '--root', this.path, ...args], {
      ...options,
      env: { ...this.env, ...options.env },
    });
  }

  try(args, options = {}) {
    return this.start(args, options).finished;
  }

  async ok(...args) {
    const { status, stdout, stderr } = await this.try(args);
    if (status !== 0) throw new Error(`ropkg ${args.join(' ')} gave status ${status}: ${stderr}`);
    return stdout;
  }

  async json(...args) {
    return JSON.parse(await this.ok(...args, '--json'));
  }

  async key() {
    return (await this.ok('key')).trim();
  }

  /** `name version` for each package of the current generation. */
  async listed() {
    return (await this.json('list')).map(({ name, version }) => `${name} ${version}`);
  }

  /** The store's files, hidden ones too. */
  stored() {
    try {
      return readdirSync(this.images).sort();
    } catch {
      return [];
    }
  }

  /** Starts a verb that prints a line when it is ready. `at` is that line's last word. */
  async serve(t, args, options = {}) {
    const running = this.start(args, options);
    t.teardown(() => running.stop());
    return { ...running, at: (await running.firstLine()).split(' ').at(-1) };
  }

  /** Writes a mirror, and returns its folder and the flags that name it. */
  async mirror(folder = join(scratch(), 'mirror'), ...flags) {
    await this.ok('mirror', folder, ...flags);
    const key = await this.key();
    return { folder, key, flags: ['--repo', folder, '--key', key] };
  }
}

/** Asserts the status and the message of a failure, and that it is no crash. */
export function fails(t, result, pattern, status = 1) {
  t.match(result.stderr, pattern);
  t.notMatch(result.stderr, /a bug in ropkg/);
  t.equal(result.status, status);
}

export async function eventually(condition, what, limit = 20_000) {
  for (const deadline = Date.now() + limit; !(await condition()); ) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}
