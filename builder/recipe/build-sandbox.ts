/** The sandbox of one build: its folders on the host, and the scripts that run in it. */
import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder } from '../../base/files';
import { Tree } from '../../fuse/tree';
import { toWords } from '../../fuse/view-path';
import { startIsolated } from '../../sandbox/isolated';
import { IMAGE_TIME } from '../../squashfs/writer';
import type { Root } from '../../store/root';
import type { Blobs } from './blobs';
import { BUILD_SYSTEMS } from './builders';
import { outputName, type Plan } from './plan';

const IDENTITY = {
  passwd: 'builder:x:1000:1000::/tmp:/bin/sh\n',
  group: 'builder:x:1000:\n',
  hosts: '127.0.0.1 localhost\n',
};
const ARCHIVE = /\.(tar(\.\w+)?|t[bgx]z2?)$/i;

export function quote(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) && !/^\w+=/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export class BuildSandbox {
  /** On the host: the sandbox's source folder, its DESTDIR and its /tmp. */
  readonly source: string;
  readonly destination: string;
  readonly temporary: string;
  /** The source folder's path in the sandbox. Debug symbols hold it, and the image of the sources has it. */
  readonly sourcePath: string;
  readonly prefix: string;
  readonly plan: Plan;
  readonly #root: Root;
  readonly #folder: string;
  readonly #blobs: Blobs;
  readonly #report: Report;

  constructor(root: Root, plan: Plan, folder: string, blobs: Blobs, report: Report) {
    const fullName = outputName(plan, plan.recipe.name);
    this.source = makeFolder(join(folder, 'source'));
    this.destination = makeFolder(join(folder, 'dest'));
    this.temporary = makeFolder(join(folder, 'tmp'));
    [this.sourcePath, this.prefix] = [`/usr/src/${fullName}`, `/ro/${fullName}/out`];
    [this.plan, this.#root, this.#folder, this.#blobs, this.#report] = [plan, root, folder, blobs, report];
    for (const [name, text] of Object.entries(IDENTITY)) writeFileSync(join(folder, name), text);
  }

  /** Archives are unpacked inside, where no name in them can do harm. A single top folder is taken off. */
  unpackSteps(): string[] {
    const { source, recipe } = this.plan;
    if (!source) return [];
    const extract = ARCHIVE.test(source.name)
      ? 'tar --no-same-owner --no-same-permissions -xf /input/source -C .unpacked'
      : /\.zip$/i.test(source.name) && 'unzip -q /input/source -d .unpacked';
    const lift = `(top=.unpacked; set -- $(ls -A $top | head -2); if [ $# = 1 ] && [ -d "$top/$1" ]; then top=$top/$1; fi; find "$top" -mindepth 1 -maxdepth 1 -exec mv -t . {} +; rm -rf .unpacked)`;
    const unpack = extract
      ? [`mkdir .unpacked && ${extract}`, lift]
      : [`install -m 644 /input/source ${quote(`./${source.name}`)}`];
    return [
      ...unpack,
      ...recipe.patches.map(
        (patch, index) =>
          `patch -p1 --batch --forward --no-backup-if-mismatch -i /input/${index} # ${JSON.stringify(patch)}`,
      ),
    ];
  }

  /** A recipe's own steps follow those of its builder. */
  buildSteps(): string[] {
    const { builder, steps } = this.plan.recipe;
    return [...BUILD_SYSTEMS[builder].steps, ...steps.map((step) => step.map(quote).join(' '))];
  }

  /** Runs shell steps in the source folder until one fails, with what they print going to `output`. */
  run(steps: string[], output: number): Promise<boolean> {
    const script = steps.map((step) => `printf '$ %s\\n' ${quote(step)}\n{ ${step}\n} || exit`).join('\n');
    writeFileSync(join(this.temporary, '.steps'), `umask 022\n${script}\n`);
    return this.#start(['sh', '/tmp/.steps', ...this.plan.recipe.flags], { output });
  }

  /** Gives the user a shell in the source folder, on this process's terminal. */
  shell(): Promise<boolean> {
    const env = { PS1: `(${this.plan.recipe.name}) \\w\\$ `, TERM: process.env.TERM ?? 'dumb' };
    return this.#start(
      ['bash', '--norc', '-s', '--', ...this.plan.recipe.flags],
      { stdin: 0, output: 2, interactive: true },
      env,
    );
  }

  async #start(
    command: string[],
    streams: { stdin?: number; output: number; interactive?: boolean },
    moreEnv: Record<string, string> = {},
  ): Promise<boolean> {
    const { recipe, deps, tools, source, files } = this.plan;
    const identity = Object.keys(IDENTITY);
    const view = {
      packages: deps,
      tools,
      alternatives: {},
      derived: [],
      files: identity.map((name) => `etc/${name}`),
      folders: [this.sourcePath.slice(1)],
    };
    const inputs = [
      ...(source ? [{ digest: source.sha256, name: 'source' }] : []),
      ...recipe.patches.map((patch, index) => ({ digest: files[patch]?.sha256, name: String(index) })),
    ];
    const setup = [
      ...[
        '--bind',
        this.temporary,
        '/tmp',
        '--bind',
        this.destination,
        '/dest',
        '--bind',
        this.source,
        this.sourcePath,
        '--chdir',
        this.sourcePath,
      ],
      ...identity.flatMap((name) => ['--ro-bind', join(this.#folder, name), `/etc/${name}`]),
      ...inputs.flatMap(({ digest, name }) => ['--ro-bind', this.#blobs.path(digest as string), `/input/${name}`]),
      ...['--remount-ro', '/'],
    ];
    const fixed = {
      PREFIX: this.prefix,
      DESTDIR: '/dest',
      JOBS: String(availableParallelism()),
      SOURCE_DATE_EPOCH: String(IMAGE_TIME),
      USER: 'builder',
    };
    const env = {
      ...fixed,
      CFLAGS: '-g -O2',
      CXXFLAGS: '-g -O2',
      ...BUILD_SYSTEMS[recipe.builder].env,
      ...recipe.env,
      ...moreEnv,
    };
    const tree = new Tree(this.#root, { report: this.#report, viewWords: toWords(view) });
    try {
      const { finished } = await startIsolated(this.#root, { tree, command, setup, env, ...streams });
      await finished;
      return true;
    } catch (error) {
      if (error instanceof RopkgError && error.code === 'tool-failed') return false;
      throw error;
    } finally {
      tree.pool.close();
    }
  }
}
