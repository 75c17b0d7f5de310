/** A day's work with real packages, as a user without rights, in real shells on a terminal. */
import { chmodSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { IMAGE_TIME } from '../../squashfs/writer';
import { execute, tool } from '../support/cli';
import { debianRoot } from '../support/debs';
import { IS_ROOT, shareDebianCache, userRoot } from '../support/namespaces';
import { terminal } from '../support/terminal';

const GLOBAL = ['ripgrep', 'figlet', 'cowsay', 'bison', 'git', 'perl', 'python3'];
const PROJECT = ['python3', 'python3-numpy', 'make'];
const SHELLS = { bash: ['bash', '--norc'], zsh: ['zsh', '-f'], fish: ['fish'] };
const FILES = {
  Makefile: 'test: answer\n\t@./answer\n\t@./sum.sh\nanswer: answer.c\n\t@$(CC) -o $@ $<\n',
  'answer.c': '#include <stdio.h>\nint main(void) { printf("compiled %d\\n", 6 * 7); }\n',
  'sum.sh': '#!/bin/sh\nexec ./sum.py\n',
  'sum.py': '#!/usr/bin/env python3\nimport numpy\nprint("sum", numpy.arange(5).sum(), numpy.__file__)\n',
};
const TESTED = /compiled 42\nsum 10 \/ro\/\.system\/usr\/lib\/python3\/dist-packages\/numpy/;
const LIBRARY = `-c 'import os, ssl; print(os.path.realpath(os.__file__))'`;
const PACKAGED = /^\/ro\/.*\/os\.py$/m;

let user;
let home;
let env;

t.before(async () => {
  const source = await debianRoot(...GLOBAL, ...PROJECT, 'python3-venv');
  user = await userRoot(t);
  home = user.home;
  env = {
    ...user.env,
    HOME: home,
    PATH: `${dirname(user.program)}:/usr/bin:/bin:${user.env.PATH ?? process.env.PATH}`,
    ROPKG_ROOT: user.path,
    LC_ALL: 'C.UTF-8',
  };

  // Images that are in the store are not converted again.
  for (const name of [...GLOBAL, ...PROJECT, 'python3-venv']) {
    const { closure } = await source.json('info', name);
    tool([
      'cp',
      '-n',
      ...closure.flatMap((each) => [source.image(each), source.manifest(each)]),
      makeFolder(user.images),
    ]);
  }
  for (const shell of Object.keys(SHELLS)) {
    for (const [name, text] of Object.entries(FILES)) {
      const file = join(makeFolder(join(home, shell)), name);
      writeFileSync(file, text);
      if (text.startsWith('#!')) chmodSync(file, 0o755);
    }
  }
  // This folder keeps fish from converting the host's manual pages in the background.
  makeFolder(join(home, '.local/share/fish/generated_completions'));
  writeFileSync(join(home, '.zshrc'), '');
  if (IS_ROOT) tool(['chown', '-R', '65534:65534', home]);
  shareDebianCache(user);
  // The first add reads Debian's lists, which may take longer than a terminal waits for a line.
  await sh(`mkdir first; cd first; ropkg init; ropkg add ${PROJECT.join(' ')}`);
});

/** The output of a script that must succeed. It starts in the home folder, with the shims on PATH. */
async function sh(script) {
  const argv = [...user.prefix, 'sh', '-ec', `cd; eval "$(ropkg env sh)"\n${script}`];
  const { status, stdout, stderr } = await execute(argv, { env });
  if (status !== 0) throw new Error(`${script} gave status ${status}: ${stderr}`);
  return stdout;
}

for (const [name, argv] of Object.entries(SHELLS)) {
  t.test(`${name}: from the first add to make test`, async (t) => {
    const { type, value } = terminal(t, argv, { prefix: user.prefix, env });
    const load = (command) => type(name === 'fish' ? `${command} | source` : `eval "$(${command})"`);
    await load('ropkg env');
    await type('cd; ropkg add ripgrep figlet');
    t.match(await type('rg --color=never -l stdio /usr/include'), /\/usr\/include\/stdio\.h/);
    t.match(await type('figlet hi'), '| |__ (_)');

    await type(`cd ${name}; ropkg init`);
    await type(`ropkg add ${PROJECT.join(' ')}`);
    t.match(await type('ropkg run make test'), TESTED);
    await load(`ropkg hook ${name}`);
    await type('rm answer; ropkg allow');
    t.match(await type('make test'), TESTED);
    t.match(await value('"$(command -v make)"'), `${user.path}/`);
    await type('cd');
    t.equal(await value('"$(command -v make)"'), '/usr/bin/make');
  });
}

t.test('programs find the data and helpers of their own version', async (t) => {
  await sh(`ropkg add ${GLOBAL.join(' ')}`);
  t.match(await sh('cowsay -f tux moo'), /< moo >.*\|o_o \|/s);
  t.match(await sh(`printf '%%%%\\nstart: ;\\n' > g.y; bison g.y; cat g.tab.c`), /yyparse/);
  const helper = 'lib/git-core/git-remote-http';
  await sh(`git -c 'alias.same=!cmp "$(git --exec-path)/git-remote-http" /ro/.system/usr/${helper}' same`);
});

t.test("the host's interpreters and the packages' each keep their own library", async (t) => {
  t.match(await sh(`python3 ${LIBRARY}`), PACKAGED);
  const module = `perl -MPOSIX -e 'print +(stat $INC{"POSIX.pm"})[9], " $ENV{PERL5LIB}"'`;
  t.equal(await sh(module), `${IMAGE_TIME} `, 'with no variable that another Perl would inherit');
  writeFileSync(join(home, 'host.pl'), '#!/usr/bin/perl\nuse POSIX; print +(stat $INC{"POSIX.pm"})[9]', {
    mode: 0o755,
  });
  t.equal(await sh(`perl -e 'exec "./host.pl"'`), await sh('./host.pl'));
  // Times tell two copies of a file apart, even if both have the same version.
  const times = `/usr/bin/python3 -c 'import os, ssl; print(os.stat(os.__file__).st_mtime, os.__file__)'
    /usr/bin/perl -MPOSIX -MFile::Copy -le 'print +(stat)[9], " $_" for sort values %INC'`;
  writeFileSync(join(home, 'times.sh'), times);
  t.equal(await sh('ropkg run --host sh -e times.sh'), await sh('sh -e times.sh'));
});

t.test("a dependency's commands never hide the host's", async (t) => {
  const script = `sh -c 'test -e /ro/.system/usr/bin/dpkg; cksum < $(command -v dpkg)'`;
  const own = await sh('cksum < /usr/bin/dpkg');
  t.equal(await sh(`ropkg run --host ${script}`), own);
  t.equal(await sh(`cd bash; ropkg run ${script}`), own);
  t.equal(
    await sh(`perl -e 'exec @ARGV' ${script.replace('sh', 'zsh')}`),
    own,
    "nor for the host's program that a package's starts",
  );
  t.equal(await sh('command -v dpkg'), '/usr/bin/dpkg\n');
});

t.test("a project's commands and the root's call each other", async (t) => {
  t.match(await sh(`cd bash; ropkg run python3 -c 'import os; os.system("figlet hi")'`), '| |__ (_)');
  t.match(await sh('cd bash; ropkg run rg --pre ./sum.sh sum answer.c'), /^sum 10 \/ro\//);
});

t.test("a project's venv works from outside the project", async (t) => {
  await sh('cd bash; ropkg add python3-venv; ropkg run python3 -m venv --system-site-packages venv');
  const venv = join(realpathSync(home), 'bash/venv');
  t.match(await sh(`${venv}/bin/python ${LIBRARY}`), PACKAGED);
  t.match(await sh(`${venv}/bin/pip --version`), `from ${venv}/lib/`);
  const script = `#!${venv}/bin/python\nimport numpy, os, sys\nprint(sys.prefix, os.path.realpath(numpy.__file__))\n`;
  writeFileSync(join(home, 'script'), script, { mode: 0o755 });
  t.match(await sh('./script'), `${venv} /ro/`);

  const python = await sh(`cd bash; ropkg run /ro/.system/usr/bin/python3 -c 'import sys; print(sys.executable)'`);
  t.match(python, /\/bin\/\.kept\/python3\n$/, 'the path that pip writes into scripts');
  t.match(await sh(`mv bash renamed; cd renamed; ropkg allow; venv/bin/python ${LIBRARY}`), PACKAGED);
  const updated = 'cd renamed; mv venv/lib/python3.* venv/lib/python3.2; venv/bin/python -c pass 2>&1';
  t.match(await sh(updated), /was made for python3\.2, .*\n {2}hint: make the venv again/);
  await sh('mv renamed bash');
});

t.test("a venv of the root's Python has that Python's library", async (t) => {
  t.match(await sh(`python3 -m venv --without-pip venv; venv/bin/python ${LIBRARY}`), PACKAGED);
});

t.test('ropkg works inside its own shells', async (t) => {
  const { type } = terminal(t, SHELLS.bash, { prefix: user.prefix, env });
  await type('cd; eval "$(ropkg env)"; export SHELL=/bin/bash');
  for (const flags of ['--host', '']) {
    await type('ropkg remove figlet');
    await type(`ropkg shell ${flags}`);
    t.match(await type('true'), /\([^)]+\) .*\$ /, 'the prompt has a label');
    t.match(await type('ropkg add figlet'), /Added figlet/);
    t.match(await type('ropkg run figlet hi'), '| |__ (_)');
    if (flags) t.match(await type('figlet hi'), '| |__ (_)');
    t.match(await type('(cd zsh; ropkg run make test)'), TESTED);
    await type('exit');
  }
});

t.test('the daemon stops', async (t) => {
  await sh('ropkg daemon stop');
  t.match(await sh('ropkg daemon status 2>&1 || true'), /No daemon is running/);
});
