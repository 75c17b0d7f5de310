/** The values of `env-file`, `[env]` and `path`, and the text of tasks, which a real /bin/sh judges. */
import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Root } from '../../store/root';
import { readConfig } from '../../system/config/config';
import { stateFolder } from '../../system/config/data-folders';
import { projectEnvironment } from '../../system/config/environment';
import { prepareScript } from '../../system/tasks/script';
import { scratch, tool } from '../support/cli';

const root = new Root(scratch());
/** In these tests, `%{` stands for the start of a reference. */
const refs = (text) => text.replaceAll('%{', '${');

function read(text, files = {}, caller = {}) {
  const folder = scratch();
  const file = join(folder, 'ropkg.toml');
  for (const [name, content] of Object.entries<string | Buffer>({ ...files, 'ropkg.toml': refs(text) }))
    writeFileSync(join(folder, name), content);
  return { folder, file, ...projectEnvironment(root, readConfig(file), caller) };
}

t.test('format 1 expands only PROJECT, and format 2 every variable, once', async (t) => {
  const table = `[env]
    A = "%{PROJECT} %{STATE} %{HOME} $HOME ~"
    B = "%{C}/%{NONE:-a b}/%{EMPTY:-c}/$%{HOME}/%{TRICK}"
    C = "later"`;
  const caller = { HOME: '/h', EMPTY: '', TRICK: refs('%{HOME} $& $(id)') };
  const old = read(table, {}, caller);
  t.equal(old.variables.A, refs(`${old.folder} %{STATE} %{HOME} $HOME ~`));
  t.strictSame(old.inputs, []);
  const { folder, file, variables } = read(`format = 2\n${table}`, {}, caller);
  t.strictSame(variables, {
    A: `${folder} ${stateFolder(root, file)} /h $HOME ~`,
    B: refs('later/a b/c/%{HOME}/%{HOME} $& $(id)'),
    C: 'later',
  });
});

t.test("a value that extends the caller's does so once, however deep the calls", async (t) => {
  const text = 'format = 2\n[env]\nFLAGS = "%{FLAGS:-} -O2"';
  for (const caller of [{}, { FLAGS: '-g=1' }]) {
    const first = read(text, {}, caller);
    const inside = { ...first.variables, ...first.marks };
    t.equal(first.variables.FLAGS, `${caller.FLAGS ?? ''} -O2`);
    t.strictSame(read(text, {}, inside).variables, first.variables);
    t.equal(read(text, {}, { ...inside, FLAGS: 'mine' }).variables.FLAGS, 'mine -O2');
  }
});

t.test('env-files are text, later ones win, and [env] wins over all', async (t) => {
  const typed = refs(`# a comment\n\n  export A = "two\nlines" # c\nB='%{A} $(id)'\nC=1\nD=1\nA2="x\ny"\nA2=\n`);
  const text =
    'format = 2\nenv-file = [".env", "local", "none"]\npath = ["bin", "~/x", "%{B2}"]\n[env]\nD = "%{D}%{C}"';
  for (const bytes of [typed, `\ufeff${typed.replaceAll('\n', '\r\n')}`, Buffer.from(`\ufeff${typed}`, 'utf16le')]) {
    const found = read(text, { '.env': bytes, local: 'C=2\nB2=/b' }, { HOME: '/h', C: 'theirs' });
    t.strictSame(found.variables, { A: 'two\nlines', B: refs('%{A} $(id)'), C: '2', D: '12', A2: '', B2: '/b' });
    t.strictSame(found.path, [join(found.folder, 'bin'), '/h/x', '/b']);
    t.strictSame(found.missingFiles, [join(found.folder, 'none')]);
  }
});

t.test('bad keys and files are named with their lines', async (t) => {
  const doubling = Array.from({ length: 20 }, (_, i) => `V${i + 1} = "%{V${i}}%{V${i}}"`).join('\n');
  const chain = Array.from({ length: 40 }, (_, i) => `V${i} = "%{V${i + 1}}"`).join('\n');
  const cases: [string, RegExp][] = [
    ['format = 2\n[env]\nA = "%{NONE}"', /:3: env.A needs the variable NONE, which is not set/],
    ['format = 2\n[env]\nA = "%{constructor}"', /needs the variable constructor/],
    ['format = 2\n[env]\nA = "%{B"', /:3: env.A has a \$\{ that names no variable/],
    ['format = 2\n[env]\nA = "%{B:-%{C}}"', /:3: env.A has a \$\{ that names no variable/],
    ['format = 2\n[env]\nA = "%{B}"\nB = "%{A}"', /:3: env.A is made from itself: A -> B -> A/],
    [`format = 2\n[env]\nV0 = "x"\n${doubling}`, /env.V17 is longer than 100000 bytes/],
    [`format = 2\n[env]\n${chain}`, /env.V32 ends a chain of more than 32 variables/],
    ['path = "bin"', /:1: path must be a list/],
    ['path = ["%{NONE}"]', /:1: path\[0\] needs the variable NONE/],
    ['env-file = "."', /cannot read .*directory/],
    ['[tasks]\n"-x" = "true"', /:2: tasks.-x is not a valid name/],
    ['[tasks]\na = " "', /:2: tasks.a must not be empty/],
    ['[services."../x"]\ncommand = "true"', /is not a valid name/],
    ['[services.db]\nready = "true"', /services.db.command is missing/],
    ['[services.db]\ncommand = "true"\nredy = "true"', /:3: unknown key services.db.redy/],
    ['[services.db]\ncommand = "true"\ntimeout = 0', /:3: services.db.timeout must be at least 1/],
  ];
  for (const [text, message] of cases) t.throws(() => read(text), { message });
  const files: [string, RegExp][] = [
    ['A=1\nsecret words\nB=2', /\.env:2: this line is not NAME=VALUE$/],
    ['A="never closed\nmore', /\.env:2: this line is not NAME=VALUE$/],
    ['A=1\n<<<<<<< ours\nB=2', /\.env:2: a merge left conflict markers/],
    ['A=1\nPATH=/bin', /\.env:2: PATH cannot be set/],
    ['a-b=1', /\.env:1: a-b is not the name of a variable/],
    ['#'.repeat(300_000), /larger than the limit of 256 KiB/],
  ];
  for (const [content, message] of files) t.throws(() => read('env-file = ".env"', { '.env': content }), { message });
  const { folder, file } = read('env-file = ".env"', { '.env': 'A=1' });
  chmodSync(join(folder, '.env'), 0o666);
  t.throws(() => projectEnvironment(root, readConfig(file)), { code: 'untrusted', message: /every user can write/ });
});

t.test('arguments and folders reach a script as whole words', async (t) => {
  const state = `/a b/*/$(id)/"'`;
  const args = ['x y', '$(id); *'];
  const cases = {
    'show é': '<é><x y><$(id); *>',
    'show 1 && show 2 # note\n\n': '<1><2><x y><$(id); *>',
    'true | show 2>&1;': '<x y><$(id); *>',
    'show "$2" "$1"': '<$(id); *><x y>',
    'for each in "$@"; do show "$each"; done': '<x y><$(id); *>',
    "show '$1'": '<$1><x y><$(id); *>',
    'f() { show "$1"; }; f 1; show': '<1><x y><$(id); *>',
    'show %{STATE}': `<${state}><x y><$(id); *>`,
    'show é%{STATE}/d "-%{STATE}" "$(echo %{STATE})" $#': `<é${state}/d><-${state}><${state}><2>`,
    "show '%{STATE}' \\%{STATE} $#": refs('<%{STATE}><%{STATE}><2>'),
    'A=%{STATE}; show "$A" $#': `<${state}><2>`,
    'cat <<END\n%{STATE} $1\nEND': `${state} x y\n`,
  };
  for (const [written, expected] of Object.entries(cases)) {
    const { text, takesArguments } = prepareScript(refs(written), true);
    const script = `show() { printf '<%s>' "$@"; }\n${text}`;
    t.equal(tool(['/bin/sh', '-c', script, 'name', ...args], { env: { ROPKG_STATE: state } }), expected, written);
    t.ok(takesArguments);
  }
  for (const text of ['if true; then echo; fi', '(echo)', 'A=1', '# nothing'])
    t.strictSame(prepareScript(text, true), { text, takesArguments: false });
});
