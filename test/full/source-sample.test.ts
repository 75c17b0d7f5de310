/**
 * Scaffolds, builds and runs a seeded sample of upstream archives, with no edit to any recipe.
 * The seed comes from the commit, so that nothing can have been tuned on it.
 * TEST_SEED gives that of an earlier run, SAMPLE="a b" takes only those of it, and SAMPLE_ROOT keeps the store.
 * With SAMPLE_BUILD=1, scaffold is given --build.
 */
import { join } from 'node:path';
import t from 'tap';
import { mapParallel } from '../../base/async/parallel';
import { scratch, TestRoot, tool } from '../support/cli';
import { SAMPLE_SIZE, sampleSources } from '../support/source-sample';

const CANNOT_START =
  /error while loading shared|ModuleNotFoundError|ImportError|PackageNotFoundError|DistributionNotFound|Namespace \w+ not available|Can't locate|Cannot find (module|package)|(?<!EOF): not found|^error: cannot run|SyntaxError/m;
/** A source whose plain build makes no command has not failed, though there is nothing to run. */
const SAYS_WHAT_TO_ADD = /hint: .*\b([Aa]dd|Use|Put|give|write the recipe|name its)\b|it has no command$/;

const commit = () => tool(['git', 'rev-parse', 'HEAD'], { cwd: __dirname });
const SEED = Number(process.env.TEST_SEED ?? Number.parseInt(commit().slice(0, 7), 16));
/** Three in five run with a new seed. At that rate, fewer than one sample of 30 in a hundred falls below two in five. */
const LEAST_RUNNING = 0.4;

const root = new TestRoot(process.env.SAMPLE_ROOT);

/** A program may not know --version, and may wait for a display. It must get as far as its own code. */
async function run(fullName, command) {
  const running = root.start(['run', '--pure', '-p', fullName, '-p', 'dash', '--', command, '--version'], {
    cwd: scratch(),
  });
  const timer = setTimeout(() => running.stop('SIGKILL'), 15_000);
  const { status, signal, stdout, stderr } = await running.finished.finally(() => clearTimeout(timer));
  return signal === 'SIGSEGV' || status === 126 || status === 127 || CANNOT_START.test(stdout + stderr)
    ? `${command}: ${stderr}`
    : undefined;
}

/** Returns what went wrong. Crates and Go modules are Debian's, so that no other registry is needed. */
async function attempt({ name, kind, path, commands }) {
  const parent = scratch();
  const written = await root.try([
    'scaffold',
    path,
    '--into',
    parent,
    '--name',
    name,
    ...(process.env.SAMPLE_BUILD ? ['--build'] : []),
    ...(['cargo', 'go'].includes(kind) ? ['--debian-libraries'] : []),
  ]);
  if (written.status !== 0) return written.stderr;
  const built = await root.try(['batch', join(parent, name)]);
  if (built.status !== 0) return written.stderr + built.stderr;
  const fullName = built.stdout.trim().split(' ').at(-1);
  const own = (await root.json('info', fullName)).commands;
  const command = own.find((each) => each === name) ?? own.find((each) => commands.includes(each)) ?? own[0];
  const fault = command ? await run(fullName, command) : 'it has no command';
  return fault && written.stderr + built.stderr + fault;
}

t.test(`sample ${SEED}: at least two in five archives build and run, and the others say what to add`, async (t) => {
  const only = process.env.SAMPLE?.split(' ');
  const sample = (await sampleSources(root, SEED)).filter(({ name }) => only?.includes(name) ?? true);
  t.equal(sample.length, only?.length ?? SAMPLE_SIZE, 'every archive of the sample was found');
  await root.ok('import', 'dash');
  const faults = await mapParallel(sample, 2, async (source) => {
    const started = Date.now();
    const fault = await attempt(source);
    t.comment(
      `${fault ? 'FAILS' : 'runs'}: ${source.name} (${source.kind}, ${Math.round((Date.now() - started) / 1000)} s)\n${fault ?? ''}`.trim(),
    );
    return fault;
  });
  const running = faults.filter((fault) => !fault).length;
  t.ok(running >= sample.length * LEAST_RUNNING, `${running} of ${sample.length} build and run`);
  t.same(
    sample.filter((_, at) => faults[at] && !SAYS_WHAT_TO_ADD.test(faults[at])).map(({ name }) => name),
    [],
    'each failure says what to add',
  );
});
