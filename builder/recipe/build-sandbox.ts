/** The sandbox of one build: its folders on the host, and the scripts that run in it. */
import { chmodSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder } from '../../base/fs/files';
import { quote } from '../../base/text/quote';
import { Tree } from '../../fuse/tree';
import { ANY_NAME, ANY_PREFIX, toWords } from '../../fuse/view-path';
import { PATH, startIsolated, startWithDaemon } from '../../sandbox/isolated';
import { IMAGE_TIME } from '../../squashfs/writer';
import type { Manifest } from '../../store/manifest';
import { HOST_ARCH } from '../../store/names';
import { readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import { deriveFiles } from '../../triggers/derive';
import type { Blobs } from './blobs';
import { builderFor } from './builders';
import { prepareCarelessInstall } from './careless';
import { compilerNames, wrappingStep } from './compiler-flags';
import { outputName, type Plan } from './plan';
import type { Recipe } from './recipe';
import { planUnpacking, type Unpacking } from './source/unpack';
import { expandVariables } from './variables';

/** The builder has root's names too, so that `install -o root -g 0` works. */
const IDENTITY = {
  passwd: ['builder', 'root', '0'].map((name) => `${name}:x:1000:1000::/tmp:/bin/sh\n`).join(''),
  group: ['builder', 'root', '0', 'wheel'].map((name) => `${name}:x:1000:\n`).join(''),
  hosts: '127.0.0.1 localhost\n',
};

/** What the tools that format manuals need of the files that are derived from a set of packages. */
const DERIVED = /^(xml-catalog|sgml-catalog|tex)(:|$)/;
const WRAPPERS = '/tmp/.compilers';

/** How a second build differs from the first. */
export interface Variation {
  /** The source folder's path in the sandbox. */
  folder: string;
  tools: string[];
  /** They come first, and change the shell for the steps after them. */
  steps: string[];
}

export interface SandboxOptions {
  blobs: Blobs;
  report: Report;
  variation?: Variation | undefined;
}

/** Debug symbols hold it, and the image of the sources has it. */
export function sourcePathOf(plan: Plan): string {
  return `/usr/src/${outputName(plan, plan.recipe.name)}`;
}

export class BuildSandbox {
  /** On the host: the sandbox's source folder, its DESTDIR and its /tmp. */
  readonly source: string;
  readonly destination: string;
  readonly temporary: string;
  readonly prefix: string;
  readonly plan: Plan;
  readonly unpackSteps: string[];
  /** The builder's steps, then the recipe's, then the tests. */
  readonly buildSteps: string[];
  readonly #root: Root;
  readonly #folder: string;
  readonly #options: SandboxOptions;
  readonly #inputs: Unpacking['inputs'];
  readonly #flags: string[];
  readonly #derived: string[];
  /** Paths in the sandbox that lead into DESTDIR. */
  readonly #redirected: string[];
  readonly #env: Record<string, string>;

  /** `folder` is empty. The plan's sources must have been fetched. */
  static async create(root: Root, plan: Plan, folder: string, options: SandboxOptions): Promise<BuildSandbox> {
    // A build can leave a set-user-ID file there, which no other user may reach.
    chmodSync(folder, 0o700);
    const unpacking = await planUnpacking(plan, options.blobs, folder);
    const manifests = readClosure(root, plan.deps).map((each) => ({
      ...each,
      feeds: each.feeds.filter((feed) => DERIVED.test(feed)),
    }));
    const { keys } = await deriveFiles(root, manifests, options.report, { isForImage: true });
    return new BuildSandbox(root, plan, folder, options, { ...unpacking, derived: keys, manifests });
  }

  private constructor(
    root: Root,
    plan: Plan,
    folder: string,
    options: SandboxOptions,
    inputs: Unpacking & { derived: string[]; manifests: Manifest[] },
  ) {
    this.source = makeFolder(join(folder, 'source'));
    this.destination = makeFolder(join(folder, 'dest'));
    this.temporary = makeFolder(join(folder, 'tmp'));
    this.prefix = `/ro/${outputName(plan, plan.recipe.name)}/out`;
    this.plan = plan;
    this.#root = root;
    this.#folder = folder;
    this.#options = options;
    for (const [name, text] of Object.entries(IDENTITY)) writeFileSync(join(folder, name), text);
    const builder = builderFor(plan.recipe, plan.arch);
    const compilerFlags = plan.recipe['compiler-flags'];
    const env = {
      PATH: compilerFlags ? `${WRAPPERS}:${PATH}` : PATH,
      PREFIX: this.prefix,
      DESTDIR: '/dest',
      JOBS: String(availableParallelism()),
      SOURCE_DATE_EPOCH: String(IMAGE_TIME),
      USER: 'builder',
      CFLAGS: '-g -O2',
      CXXFLAGS: '-g -O2',
      ...builder.env,
    };
    const { flags, env: own, steps, check } = expandVariables(plan.recipe, env, plan.named);
    const toShell = (commands: Recipe['steps']): string[] => commands.map((step) => step.map(quote).join(' '));
    const tests = plan.arch !== HOST_ARCH || !check ? [] : check === true ? builder.check : toShell(check);
    const wrapping = (['c', 'cxx'] as const).flatMap((language) =>
      compilerFlags ? wrappingStep(WRAPPERS, compilerNames(plan.arch)[language], compilerFlags[language]) : [],
    );
    this.buildSteps = [...wrapping, ...(options.variation?.steps ?? []), ...builder.steps, ...toShell(steps), ...tests];
    this.unpackSteps = inputs.steps;
    this.#inputs = inputs.inputs;
    this.#derived = inputs.derived;
    this.#flags = flags;
    this.#env = { ...env, ...own };
    this.#redirected = builder.isCareless ? prepareCarelessInstall(root, this, inputs.manifests) : [];
  }

  /** Runs shell steps in the source folder until one fails, with what they print going to `output`. */
  run(steps: string[], output: number): Promise<boolean> {
    const script = steps.map((step) => `printf '$ %s\\n' ${quote(step)}\n{ ${step}\n} || exit`).join('\n');
    writeFileSync(join(this.temporary, '.steps'), `umask 022\n${script}\n`);
    return this.#start(['sh', '/tmp/.steps', ...this.#flags], { output });
  }

  /** Gives the user a shell in the source folder, on this process's terminal. */
  shell(): Promise<boolean> {
    const env = { PS1: `(${this.plan.recipe.name}) \\w\\$ `, TERM: process.env.TERM ?? 'dumb' };
    return this.#start(['bash', '--norc', '-s', '--', ...this.#flags], { stdin: 0, output: 2, interactive: true }, env);
  }

  async #start(
    command: string[],
    streams: { stdin?: number; output: number; interactive?: boolean },
    moreEnv: Record<string, string> = {},
  ): Promise<boolean> {
    const { variation, report } = this.#options;
    const identity = Object.keys(IDENTITY);
    const workingFolder = variation?.folder ?? sourcePathOf(this.plan);
    const view = {
      packages: this.plan.deps,
      guests: this.plan.guests,
      tools: [...this.plan.tools, ...(variation?.tools ?? [])],
      alternatives: {},
      derived: this.#derived,
      files: identity.map((name) => `etc/${name}`),
      folders: [
        `usr/src/${ANY_NAME}`,
        ...this.#redirected.map((path) => (path === this.prefix ? ANY_PREFIX : path.slice(1))),
      ],
    };
    const writable = { '/tmp': this.temporary, '/dest': this.destination, [workingFolder]: this.source };
    const setup = [
      ...Object.entries(writable).flatMap(([inside, outside]) => ['--bind', outside, inside]),
      ...this.#redirected.flatMap((path) => ['--bind', join(this.destination, path), path]),
      ...identity.flatMap((name) => ['--ro-bind', join(this.#folder, name), `/etc/${name}`]),
      ...Object.entries(this.#inputs).flatMap(([name, path]) => ['--ro-bind', path, `/input/${name}`]),
      ...['--chdir', workingFolder, '--remount-ro', '/'],
    ];
    const env = { ...this.#env, ...moreEnv };
    const words = toWords(view);
    const mountPoints = [`system${workingFolder}`, ...this.#redirected.filter((path) => path === this.prefix)];
    const isolated = { command, setup, env, mountPoints, ...streams };
    let tree: Tree | undefined;
    try {
      let running = await startWithDaemon(this.#root, words, isolated);
      if (!running) {
        tree = new Tree(this.#root, { report, viewWords: words });
        running = await startIsolated(this.#root, { ...isolated, tree });
      }
      await running.finished;
      return true;
    } catch (error) {
      if (error instanceof RopkgError && error.code === 'tool-failed') return false;
      throw error;
    } finally {
      tree?.pool.close();
    }
  }
}
