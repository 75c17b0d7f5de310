/** The hook, `allow` and the prompt, in real shells on a terminal. */
import { appendFileSync, existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { stateFolder } from '../../system/config/data-folders';
import { profilePath } from '../../system/profile/places';
import { promptedShell } from '../../system/profile/prompt';
import { fails, ROPKG, scratch, TestRoot, tool } from '../support/cli';
import { IS_ROOT, mountNamespace, userRoot } from '../support/namespaces';
import { addPackage } from '../support/packages';
import { terminal } from '../support/terminal';

t.jobs = 3;

const ODD = `it's "a" $(b) \`c\` \\ *[d] %~ é!`;
const SHELLS = { bash: ['bash', '--norc'], zsh: ['zsh', '-f'], fish: ['fish'] };

function project(folder, text) {
  writeFileSync(join(makeFolder(folder), 'ropkg.toml'), text);
  return folder;
}

for (const [name, argv] of Object.entries(SHELLS)) {
  t.test(`${name}: entering and leaving projects, as a user without rights`, async (t) => {
    const user = await userRoot(t);
    const { home } = user;
    const root = new TestRoot(join(home, ODD));
    for (const each of ['one', 'two']) await addPackage(root, { name: each });
    const variables = `[env]\nGREETING = ${JSON.stringify(`${ODD}\nmore`)}\nname = "\${PROJECT}/x"\n`;
    const a = project(join(home, 'a'), `packages = ["one"]\n${variables}`);
    const b = project(join(home, 'b'), 'packages = ["two"]\n[env]\nGREETING = "from b"\n');
    symlinkSync(makeFolder(join(a, 'deep/er')), join(home, 'link'));
    if (IS_ROOT) tool(['chown', '-R', '65534:65534', home]);
    const [binA, binB] = [a, b].map((folder) => join(profilePath(root, join(folder, 'ropkg.toml')), 'bin'));
    const PATH = `${user.program.replace(/\/ropkg$/, '')}:${user.env.PATH ?? process.env.PATH}`;
    const env = { ...user.env, HOME: home, PATH, ROPKG_ROOT: root.path, GREETING: 'mine', LC_ALL: 'C.UTF-8' };
    // This folder keeps fish from converting the host's manual pages in the background.
    const quietFish = ['sh', '-c', 'mkdir -p ~/.local/share/fish/generated_completions; exec "$@"', 'sh'];
    const { type, value } = terminal(t, [...quietFish, ...argv], { prefix: user.prefix, env });
    const isFish = name === 'fish';
    for (let i = 0; i < 2; i++) await type(isFish ? 'ropkg hook fish | source' : `eval "$(ropkg hook ${name})"`);
    const snapshot = () => value(`"$PATH|$GREETING|$name"`);
    const exported = async () =>
      (await type('env | grep -E "^(ROPKG_[AS]|MANPATH|XDG_DATA_DIRS|name)" | cksum')).match(/\d+ \d+/)[0];
    const before = await exported();

    t.match(await type('cd ~/a'), /a\/ropkg.toml is not allowed: read it, then run `ropkg allow`/);
    t.notMatch(await type('cd deep'), /allowed/, 'it is said once');
    t.equal(await snapshot(), `${PATH}|mine|`);
    t.match(await type('ropkg allow'), /Allowed .*variables: GREETING name/s);
    const inA = `${binA}:${PATH}|${ODD}\nmore|${a}/x`;
    t.equal(await snapshot(), inA);
    t.strictSame(readdirSync(binA), ['.project', '.root', 'one']);

    await type('export ROPKG_DEBUG=1');
    t.notMatch(await type('cd er'), /done, with status/, 'ropkg is not started while nothing changes');
    t.match(await type(`sh -c 'exit 7'\necho status=${isFish ? '$status' : '$?'}`), /status=7/);
    t.match(await type('cd ~'), /done, with status/);
    await type('export ROPKG_DEBUG=0');
    t.equal(await snapshot(), `${PATH}|mine|`);
    t.equal(await exported(), before);

    await type('ropkg allow ~/b; cd ~/link');
    t.equal(await snapshot(), inA, 'through a symlink');
    await type('export PATH="/mine:$PATH"');
    await type('cd ~/b');
    t.equal(await snapshot(), `${binB}:/mine:${PATH}|from b|`);

    const lock = readFileSync(join(b, 'ropkg.lock'), 'utf8');
    writeFileSync(join(b, 'ropkg.lock'), lock.replaceAll('-1.0-1.', '-2.0-1.'));
    t.match(await type('true'), /needs two: run `ropkg allow`/);
    writeFileSync(join(b, 'ropkg.lock'), lock);
    appendFileSync(join(b, 'ropkg.toml'), 'OTHER = "1"\n');
    t.match(await type('true'), /has changed since it was allowed/);
    t.equal(await snapshot(), `/mine:${PATH}|mine|`);
    await type('ropkg allow');
    t.equal(await value('"$OTHER"'), '1');
    t.match(await type('ropkg allow --revoke'), /is not allowed/);
    t.equal(await value('"$OTHER"'), '');
    await type('cd ~/a/deep/er');
    t.equal(await value('"$name"'), `${a}/x`);
    await type('rm -r ~/a');
    t.equal(await snapshot(), `/mine:${PATH}|mine|`, 'a deleted project is left');
    t.equal(await exported(), before);
  });
}

/** What matters of a venv's scripts: `deactivate` brings back the whole PATH from before. */
const VENV = {
  posix: {
    activate: 'export VIRTUAL_ENV=/venv OLD="$PATH"; export PATH="/venv/bin:$PATH"',
    deactivate: 'export PATH="$OLD"; unset VIRTUAL_ENV',
  },
  fish: {
    activate: 'set -gx VIRTUAL_ENV /venv; set OLD $PATH; set -gx PATH /venv/bin $PATH',
    deactivate: 'set -gx PATH $OLD; set -e VIRTUAL_ENV',
  },
};

for (const [name, argv] of Object.entries(SHELLS)) {
  t.test(`${name}: a venv stays first, and the env-file is followed, in a folder with an odd name`, async (t) => {
    const root = new TestRoot();
    const home = scratch();
    const keys = 'format = 2\nenv-file = ".env"\npath = ["tools"]\n';
    const folder = project(join(home, `${ODD}\n`), `${keys}[env]\nMORE = "\${MORE:-}+\${A}"\n`);
    const file = join(folder, 'ropkg.toml');
    writeFileSync(join(folder, '.env'), 'A=1\n');
    makeFolder(join(home, '.local/share/fish/generated_completions'));
    await root.ok('allow', folder);
    const PATH = `${join(ROPKG, '..')}:/usr/bin:/bin`;
    const own = `${folder}/tools:${profilePath(root, file)}/bin`;
    const env = { HOME: home, PATH, ROPKG_ROOT: root.path, P: folder, MORE: 'mine', LC_ALL: 'C.UTF-8' };
    const { type, value } = terminal(t, argv, { env });
    const { activate, deactivate } = name === 'fish' ? VENV.fish : VENV.posix;
    const after = async (line) => {
      await type(line);
      return value('"$MORE $PATH"');
    };
    await type(name === 'fish' ? 'ropkg hook fish | source' : `eval "$(ropkg hook ${name})"`);
    await type(activate);
    t.equal(await after('cd "$P"'), `mine+1 /venv/bin:${own}:${PATH}`);
    t.equal(await after(deactivate), `mine+1 ${own}:${PATH}`);
    await type(activate);
    t.equal(await after('echo A=2 >.env'), `mine+2 /venv/bin:${own}:${PATH}`);
    t.equal(await after('cd /'), `mine /venv/bin:${PATH}`);
    t.equal(await after(deactivate), `mine ${PATH}`);

    appendFileSync(join(folder, '.env'), 'PAGER=cat\nPWD=/x\n');
    t.match(await type('cd "$P"'), /sets PAGER to what is not allowed/);
    t.match(await type('ropkg allow'), /keeps PWD for itself/);
    t.equal(await value('"$PAGER $MORE"'), 'cat mine+2');
  });
}

for (const name of ['bash', 'zsh']) {
  t.test(`${name}: a command that was added or removed is looked up again`, async (t) => {
    const root = new TestRoot();
    await addPackage(root, { name: 'uname' });
    const env = { HOME: scratch(), PATH: `${join(ROPKG, '..')}:/usr/bin:/bin`, ROPKG_ROOT: root.path };
    const { type } = terminal(t, SHELLS[name], { env });
    await type(`eval "$(ropkg env ${name})"`);
    t.match(await type('uname; ropkg install uname'), /Linux/);
    t.match(await type('uname; ropkg remove uname'), /uname 1.0\n/);
    t.match(await type('uname'), /Linux/);
  });
}

t.test('allow: --dry-run, --json, failures, and gc', async (t) => {
  const root = new TestRoot();
  await addPackage(root, { name: 'one' });
  const cwd = project(join(scratch(), 'p'), 'packages = ["one"]\n[env]\nA = "b"\n');
  const file = join(cwd, 'ropkg.toml');
  const bin = join(profilePath(root, file), 'bin');
  const data = stateFolder(root, file);
  const state = async () => JSON.parse((await root.try(['env', '--json'], { cwd })).stdout).project;
  t.strictSame(await root.json('allow', cwd, '--dry-run'), {
    file,
    allowed: true,
    dryRun: true,
    bin,
    variables: { A: 'b' },
  });
  const fixed = { file, bin, path: [], state: data, missing: [] };
  t.strictSame(await state(), { ...fixed, allowed: false, sysroot: null, variables: {} });
  t.strictSame(readdirSync(cwd), ['ropkg.toml']);
  await root.ok('allow', file);
  await root.ok('allow', '--revoke', '--dry-run', cwd);
  await root.ok('gc');
  t.strictSame(await state(), { ...fixed, allowed: true, sysroot: join(bin, '../sysroot'), variables: { A: 'b' } });
  t.strictSame(readdirSync(bin), ['.project', '.root', 'one']);

  writeFileSync(file, 'packages = ["absent"]\n');
  fails(t, await root.try(['allow', cwd]), /ropkg.toml:1: .*absent/);
  t.equal((await state()).allowed, false);
  fails(t, await root.try(['allow', scratch()]), /there is no ropkg.toml in or above/);
  fails(t, await root.try(['allow', join(cwd, 'nowhere')]), /cannot look for a project in .*no such file/);
  fails(t, await root.try(['hook', 'sh']), /there is no hook for sh/, 2);

  rmSync(cwd, { recursive: true });
  await root.ok('gc', '--dry-run');
  t.ok(existsSync(bin));
  await root.ok('gc');
  t.strictSame(
    readdirSync(join(root.state, 'profiles')).filter((name) => !name.startsWith('default')),
    [],
  );
  t.strictSame(readdirSync(join(root.state, 'allowed')), []);
  t.strictSame(readdirSync(join(root.state, 'exports')), ['.enabled', '.ropkg']);
});

t.test('a project in a read-only folder, a shell inside a shell, and direnv', async (t) => {
  const root = new TestRoot();
  const home = scratch();
  await addPackage(root, { name: 'one' });
  const cwd = project(join(home, 'p'), 'packages = ["one"]\n[env]\nA = "project"\n');
  writeFileSync(join(cwd, '.envrc'), 'watch_file ropkg.toml ropkg.lock\neval "$(ropkg env bash --project)"\n');
  const prefix = await mountNamespace(t, 'mount --bind -o ro "$1" "$1"', cwd);
  const PATH = `${join(ROPKG, '..')}:${process.env.PATH}`;
  const inside = `project ${profilePath(root, join(cwd, 'ropkg.toml'))}/bin:${PATH}`;
  const env = { HOME: home, PATH, ROPKG_ROOT: root.path, A: 'mine' };
  const { type, value } = terminal(t, SHELLS.bash, { prefix, env });
  await type('ropkg allow ~/p; direnv allow ~/p');
  t.equal(await value(`"$(cd ~/p; direnv exec . sh -c 'echo "$A $PATH"')"`), inside);
  t.notMatch(await type('set -u; eval "$(ropkg hook bash)"; cd ~/p'), /warning|unbound/);
  await type('exec zsh -f');
  await type('eval "$(ropkg hook zsh)"');
  t.equal(await value('"$A $PATH"'), inside);
  await type('cd ~');
  t.equal(await value('"$A $PATH"'), `mine ${PATH}`);
});

const START_FILES = {
  bash: { '.bashrc': `PATH=/theirs:$PATH; RAN=yes; PROMPT_COMMAND='PS1="own> ";'` },
  zsh: { '.zshenv': 'ZDOTDIR=~/z', 'z/.zshrc': `PATH=/theirs:$PATH; RAN=yes; setopt prompt_subst; PS1='own> '` },
  fish: {
    '.config/fish/config.fish': 'set PATH /theirs $PATH; set RAN yes; function fish_prompt; echo "own> "; end',
    '.local/share/fish/generated_completions/none': '',
  },
  sh: { '.shrc': `PATH=/theirs:$PATH; RAN=yes; PS1='own> '` },
};

for (const [name, files] of Object.entries(START_FILES)) {
  t.test(`${name}: the prompt shows the label, after the user's files have run`, async (t) => {
    const home = scratch();
    for (const [path, text] of Object.entries(files)) {
      makeFolder(join(home, path, '..'));
      writeFileSync(join(home, path), `${text}\n`);
    }
    const label = '$(x) 100% \\w';
    const { args, env } = promptedShell(new TestRoot(join(home, ODD)), `/bin/${name}`, label);
    const own = { HOME: home, PATH: '/first:/usr/bin:/bin', ROPKG_USER_ENV: join(home, '.shrc'), LC_ALL: 'C.UTF-8' };
    const { type, value } = terminal(t, [name, ...args], { env: { ...env, ...own } });
    t.equal(await value('"$RAN $PATH"'), 'yes /first:/usr/bin:/bin:/theirs');
    const shown = await type('true');
    t.match(shown, `(${label}) own>`);
    t.notMatch(shown, `(${label}) (`);
  });
}
