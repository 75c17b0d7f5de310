/** A program that is killed or lacks resources fails the import or the build. Going on would give other bytes. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { GENERATORS } from '../../triggers/package-generators';
import { eventually, fails, scratch, TestRoot, tool } from '../support/cli';
import { compile } from '../support/debs';
import { writeArchive } from '../support/golden/archive';
import { HERMETIC_PACKAGES } from '../support/golden/inputs';

const program = (body) =>
  compile(`#include <signal.h>\n#include <stdio.h>\nint main(void) { ${body} }`, '-static', '-s');
const SUCCEEDS = program('return 0;');
const IS_KILLED = program('raise(SIGKILL);');
const refusing = (message) => program(`fputs("${message}\\n", stderr); return 1;`);

function rootOffering(packages) {
  const root = new TestRoot();
  root.env = writeArchive(scratch(), { dash: HERMETIC_PACKAGES.dash, ...packages });
  return root;
}

const rootWithScript = (script) => rootOffering({ sample: { scripts: { postinst: `#!/bin/sh\n${script}\n` } } });
const storedAs = (root, name) => root.stored().filter((file) => file.startsWith(`${name}-`));

/** The id of the first process of this name below another. */
function findBelow(pid, name) {
  try {
    if (readFileSync(`/proc/${pid}/comm`, 'utf8') === `${name}\n`) return Number(pid);
    const lists = readdirSync(`/proc/${pid}/task`).map((id) =>
      readFileSync(`/proc/${pid}/task/${id}/children`, 'utf8'),
    );
    const children = lists.join(' ').match(/\d+/g) ?? [];
    return children.map((child) => findBelow(child, name)).find(Boolean);
  } catch (error) {
    if (error.code !== 'ENOENT' && error.code !== 'ESRCH') throw error;
    return undefined;
  }
}

/** The script's sed never ends by itself, and needs ever more memory. */
async function importWhile(disturb) {
  const root = rootWithScript(`echo | sed ':again; s/^/${'x'.repeat(100)}/; b again' >/etc/made`);
  const running = root.start(['import', 'sample']);
  let sed;
  await eventually(() => (sed = findBelow(running.child.pid, 'sed')), 'sed to start');
  disturb(sed);
  return { root, result: await running.finished };
}

t.test('a filter that is killed', async (t) => {
  const { root, result } = await importWhile((sed) => process.kill(sed, 'SIGKILL'));
  fails(t, result, /cannot import sample: sed was killed by SIGKILL/);
  t.strictSame(storedAs(root, 'sample'), []);
});

t.test('a filter that runs out of memory', async (t) => {
  const { root, result } = await importWhile((sed) => tool(['prlimit', `--pid=${sed}`, '--data=1']));
  fails(t, result, /cannot import sample: sed (failed: .*(memory|shared)|was killed by SIGSEGV)/);
  t.strictSame(storedAs(root, 'sample'), []);
});

t.test('a filter that would fail on every machine only gives a note', async (t) => {
  const root = rootWithScript("echo | sed 's/(' >/etc/refused\nseq 100000000 >/etc/huge");
  await root.ok('import', 'sample');
  t.strictSame((await root.json('info', 'sample')).notes, [
    'not done: sed s/(',
    'not done: writing /etc/refused',
    'not done: seq 100000000',
    'not done: writing /etc/huge',
  ]);
});

t.test("an import's generator that is killed", async (t) => {
  const files = { 'sbin/depmod': IS_KILLED, 'lib/modules/1.0/modules.order': '' };
  const root = rootOffering({ sample: { files, scripts: { postinst: '#!/bin/sh\ndepmod 1.0\n' } } });
  fails(
    t,
    await root.try(['import', 'sample']),
    /cannot make the kernel's module indexes: depmod was killed by SIGKILL/,
  );
  t.strictSame(storedAs(root, 'sample'), []);
});

t.test("a generator of a build's dependencies", async (t) => {
  const buildWith = async (updmap) => {
    const tools = ['kpsewhich', 'mktexlsr', 'fmtutil'].map((name) => [`usr/bin/${name}`, SUCCEEDS]);
    const files = { ...Object.fromEntries(tools), 'usr/bin/updmap': updmap, 'usr/share/texmf/input': 'text' };
    const root = rootOffering({ tex: { files } });
    const recipe = join(scratch(), 'build.toml');
    writeFileSync(
      recipe,
      `name = "paper"\nversion = "1"\nbuilder = "steps"\ndeps = ["debian/tex"]\nsteps = [["true"]]
      files = { "share/paper" = "build.toml" }\n`,
    );
    return { root, result: await root.try(['build', recipe]) };
  };
  const rows = [
    { updmap: IS_KILLED, cause: /cannot build paper: .*updmap was killed by SIGKILL/ },
    { updmap: refusing('Out of memory!'), cause: /cannot build paper: .*updmap failed: Out of memory!/ },
  ];
  for (const { updmap, cause } of rows) {
    const { root, result } = await buildWith(updmap);
    fails(t, result, cause);
    t.strictSame(storedAs(root, 'paper'), []);
  }
  const { result } = await buildWith(refusing('a map is broken'));
  t.match(result.stderr, /cannot make TeX's font maps: updmap failed: a map is broken/);
  t.equal(result.status, 0, 'a part that would fail on every machine is left out');
});

t.test("Python's bytecode on a disk that fills up", async (t) => {
  const folder = scratch();
  writeFileSync(join(folder, 'large.py'), `text = "${'a'.repeat(100_000)}"\n`);
  writeFileSync(join(folder, 'broken.py'), 'def (\n');
  const python = GENERATORS.find(({ matches }) => matches(['py3compile']));
  const call = ['python3', '/py_compile.py', ...['broken', 'absent', 'large'].map((name) => `${folder}/${name}.py`)];
  /** The host's Python takes the place of the package's. */
  const compileInto = async (size) => {
    const host = ['usr', 'lib', 'lib64'].flatMap((name) => ['--ro-bind-try', `/${name}`, `/${name}`]);
    const sandbox = ['bwrap', ...host, '--ro-bind', folder, folder, '--size', String(size), '--tmpfs', '/out'];
    const run = ([name, ...args], { input }) => tool([...sandbox, `/usr/bin/${name}`, ...args], { input });
    await python.run([call], undefined, { run } as never);
  };
  await t.resolves(compileInto(1_000_000), 'a file that does not compile or is absent is passed over');
  await t.rejects(compileInto(8192), /marshal data too short|No space left on device/);
});
