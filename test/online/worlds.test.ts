/** In the host's view a package's program sees the packages first, and a program of the host sees the host. */
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { tripletOf } from '../../store/layout';
import { HOST_ARCH } from '../../store/names';
import { hasFields } from '../support/assert';
import { eventually, execute, scratch, start, tool } from '../support/cli';
import { makeDeb, rootWith } from '../support/debs';
import { userRoot } from '../support/namespaces';
import { terminal } from '../support/terminal';

const LIB = `usr/lib/${tripletOf(HOST_ARCH)}`;

/** An interpreter, which prints its script's second line. */
const READER = '#!/bin/sh\n{ read line; read line; } <"$1"; echo $line';

function library(answer) {
  const path = join(scratch(), 'library');
  const source = `int answer(void) { return ${answer}; }`;
  tool(['cc', '-xc', '-shared', '-fPIC', '-Wl,-soname,libanswer.so.1', '-o', path, '-'], { input: source });
  return path;
}

/** The host has other releases of the same files, a script of its own, and a set-user-ID program. */
const mockHost = () => `set -- ${scratch()}
  for top in etc usr; do
    mkdir "$1/$top" "$1/$top.work"; mount -t overlay none -o "lowerdir=/$top,upperdir=$1/$top,workdir=$1/$top.work" /$top
  done
  mkdir -p /usr/share/helper /usr/local/include /etc/ssh/ssh_config.d
  echo host >/usr/share/helper/data
  printf '#!/bin/sh\\necho host\\n' >/usr/bin/helper
  printf '#!/bin/sh\\nread line </usr/share/helper/data; echo $line; exec "$@"\\n' >/usr/bin/host-script
  printf '#!/usr/bin/env reader\\nits text\\n' >/usr/bin/for-reader
  chmod +x /usr/bin/helper /usr/bin/host-script /usr/bin/for-reader
  install -m 4755 /usr/bin/id /usr/bin/root-id
  install -m 2755 /usr/bin/env /usr/bin/real-env
  echo 'User somebody' >/etc/ssh/ssh_config.d/site.conf
  echo '#define WHOSE "host"' | tee /usr/include/answer.h >/usr/local/include/answer.h
  cp ${library(1)} /${LIB}/libanswer.so.1; ln -s libanswer.so.1 /${LIB}/libanswer.so
  cc -xc -o /usr/bin/host-answer - -lanswer <<'C'
int answer(void); int main(void) { return answer(); }
C`;

let mirror;
let user;
let env;

t.before(async () => {
  const source = await rootWith('dash', 'libc6');
  const debs = [
    { name: 'helper', files: { 'usr/bin/helper': '#!/bin/sh\necho package', 'usr/share/helper/data': 'package\n' } },
    {
      name: 'locked',
      Depends: 'helper',
      files: { 'usr/bin/locked': '#!/bin/sh\neval "$1"', 'usr/bin/reader': READER },
    },
    { name: 'libanswer1', files: { [`${LIB}/libanswer.so.1`]: readFileSync(library(42)) } },
    {
      name: 'libanswer-dev',
      Depends: 'libanswer1',
      files: {
        'usr/include/answer.h': '#define WHOSE "package"\n',
        [`${LIB}/libanswer.so`]: { link: 'libanswer.so.1' },
      },
    },
  ];
  await source.ok('import', ...debs.map(makeDeb));
  mirror = await source.mirror();
  user = await userRoot(t, '666', mockHost());
  await user.ok('install', ...mirror.flags, 'locked', 'libanswer-dev');
  const PATH = `${user.path}/bin:${dirname(user.program)}:${user.env.PATH}`;
  env = { ...user.env, ROPKG_ROOT: user.path, LC_ALL: 'C', PATH };
});

const bash = (script) => [...user.prefix, 'bash', '-c', script];

async function says(script, more = {}) {
  const { stdout, stderr } = await execute(bash(script), { env: { ...env, ...more } });
  return stdout + stderr;
}

for (const [way, more] of Object.entries({ 'with FUSE': {}, unpacked: { ROPKG_FUSE: '0' } })) {
  t.test(`each program gets its own world, ${way}`, async (t) => {
    const look = 'read line </usr/share/helper/data; echo $line; helper';
    t.equal(await says(`locked '${look}'`, more), 'package\npackage\n');
    t.equal(await says(`ropkg run --host sh -c '${look}'`, more), 'host\nhost\n');
    t.equal(
      await says(`locked 'host-script locked "host-script helper; helper"'`, more),
      'host\nhost\nhost\npackage\n',
    );
    const byPath = `ropkg run --host /ro/.system/usr/bin/dash -c '${look}'`;
    t.equal(await says(byPath, more), 'package\npackage\n', "a package's program that is started by its path");
    t.equal(await says(`locked 'host-answer; echo $?'`, more), '1\n', "the host's program keeps the host's library");
    t.equal(
      await says(`locked 'host-script grep CapEff /proc/self/status'`, more),
      'host\nCapEff:\t0000000000000000\n',
    );
  });
}

t.test("a package's interpreter can read the host's scripts", async (t) => {
  t.equal(await says('ropkg run --host for-reader; locked for-reader'), 'its text\nits text\n');
  t.equal(await says(`locked 'set -- echo read; . host-script'`), 'package\nread\n');
});

t.test('the two can start each other 15 times, and then the error says why not', async (t) => {
  const chain = (count) =>
    `locked '${'env host-script /ro/.system/usr/bin/dash -c "exec \\"\\$@\\"" - '.repeat(count)}true'`;
  t.equal(await says(chain(15)), 'host\n'.repeat(15));
  t.match(
    await says(chain(20)),
    /^(host\n)+error: cannot run \S+: No space left on device\n {2}hint: .* only 15 times/s,
  );
});

t.test(
  "a project's header and library win for the host's compiler, and its program starts from the prompt",
  async (t) => {
    const folder = makeFolder(join(user.home, 'app'));
    writeFileSync(join(folder, 'ropkg.toml'), 'view = "host"\npackages = ["libanswer-dev"]\n');
    const program = '#include <answer.h>\n#include <stdio.h>\nint answer(void);\nint main(int count, char **words)';
    writeFileSync(join(folder, 'a.c'), `${program} { printf("%s %d %s\\n", WHOSE, answer(), words[count - 1]); }\n`);
    writeFileSync(join(folder, 'plain.c'), 'int main(void) { return 7; }\n');
    tool(['chown', '-R', '65534', folder]);
    const build =
      'cc a.c -lanswer -o a; echo a.c -lanswer -o long >words; cc @words; cc plain.c -o plain; ROPKG_PLAIN_LINK=1 cc a.c -lanswer -o shipped';
    t.equal(await says(`cd app; ropkg allow >/dev/null; eval "$(ropkg env bash --project)"; ${build}`), '');
    t.equal(await says("app/a 'one word'; cd app; ropkg run ./a"), 'package 42 one word\npackage 42 ./a\n');
    t.equal(await says('app/long'), 'package 42 app/long\n', 'with its arguments in a file');
    t.equal(await says('app/shipped'), 'package 1 app/shipped\n', "a plain link loads the host's library");
    t.equal(await says('grep -c profiles app/plain app/shipped'), 'app/plain:0\napp/shipped:0\n');

    t.match(await says('mv app moved; ropkg gc >/dev/null; moved/a'), /^error: .*\n {2}hint: .*ropkg allow/);
    t.equal(await says('cd moved; ropkg allow >/dev/null; ropkg gc >/dev/null; ./a'), 'package 42 ./a\n');
  },
);

t.test("a project's program finds its dependency's command, wherever PATH has another", async (t) => {
  const project = `mkdir tools early late; cd tools; echo 'view = "host"\npackages = ["locked"]' >ropkg.toml
    for name in early late; do printf '#!/bin/sh\necho %s' $name >../$name/helper; chmod +x ../$name/helper; done
    ropkg allow >/dev/null; PATH=~/late:$PATH; eval "$(ropkg env bash --project)"
    locked 'helper; host-script helper'; ropkg run sh -c 'helper; locked helper'; PATH=~/early:$PATH locked helper`;
  t.equal(await says(project), 'package\nhost\nlate\nlate\npackage\nearly\n');
  t.equal(
    await says('PATH=$PATH:~/late locked helper; PATH=~/late:$PATH locked helper'),
    'package\nlate\n',
    'in a root',
  );
});

t.test('programs that need the machine get it', async (t) => {
  t.equal(await says(`locked 'root-id -u; host-script root-id -u; env -i /usr/bin/root-id -u'`), '0\nhost\n0\n0\n');
  t.equal(await says(`locked 'stat -Lc %u /usr/bin/id; ropkg host stat -Lc %u /usr/bin/id'`), '65534\n0\n');
  t.match(await says(`locked 'ssh -TG localhost'`), /^user somebody$/m);
  t.equal(
    await says(`locked 'ropkg host locked'`),
    'error: cannot run locked: the host lacks it, or its interpreter\n',
  );
  t.equal(await says(`ropkg run locked '/ro/.host${user.program} host /usr/bin/helper'`), 'host\n', 'from any view');
  const sandboxed = await says(`locked 'setpriv --no-new-privs ropkg host true'`);
  t.match(sandboxed, /^error: cannot run true outside this view: .* in a sandbox\n$/);
});

t.test('they inherit what they would without ropkg', async (t) => {
  const scripts = {
    descriptors: 'echo data >f; real-env ls /proc/self/fd 3<f 4<f 5<f 9<f 0<&-; real-env cat /dev/fd/9 9<f',
    signals: 'trap "" HUP PIPE; real-env grep ^Sig[IB] /proc/self/status',
    limits: 'ulimit -Sn 100; umask 027; nice real-env sh -c "ulimit -n; umask; nice; pwd"',
    status: 'real-env sh -c "exit 9"; echo $?; real-env sh -c "kill -USR1 \\$\\$"; echo $?',
    'a long command line': 'real-env printf %s. $(seq 30000) | cksum',
    'a pipe that is closed early': 'real-env yes | head -1',
  };
  for (const [name, script] of Object.entries(scripts))
    t.equal(await says(`locked '${script}'`), await says(`sh -c '${script}'`), name);
});

t.test('a signal reaches such a program, and nothing outlives the command', async (t) => {
  const script = `exec locked 'exec real-env sh -c "trap \\"echo caught; exit 3\\" TERM; echo \\$\\$; while sleep 0.05; do :; done"'`;
  const stopped = start(bash(script), { env });
  await stopped.firstLine();
  hasFields(t, await stopped.stop('SIGTERM'), { status: 3, stdout: /\ncaught\n$/ });
  const killed = start(bash(script), { env });
  await killed.firstLine();
  // Its output is closed only when the program has ended too.
  hasFields(t, await killed.stop('SIGKILL'), { signal: 'SIGKILL' });
  const isListening = () => readFileSync('/proc/net/unix', 'utf8').includes(`/${killed.child.pid}\n`);
  await eventually(() => !isListening(), 'the end of the companion');
});

t.test('it has the terminal, and can be stopped and continued', async (t) => {
  const { type, press, waitFor } = terminal(t, ['bash', '--norc'], { prefix: user.prefix, env, cwd: user.home });
  press(`locked 'real-env sh -c "echo wai\\"\\"ting; read line </dev/tty; echo got \\$line; exec cat"'\n`);
  await waitFor('waiting');
  press('\x1a');
  await waitFor('Stopped');
  press('fg\nword\n');
  await waitFor('got word');
  press('\x03');
  await waitFor('$ ');
  t.match(await type('echo status $?'), /status 130/);
});
