import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { execute, fails, scratch } from '../support/cli';
import { rootWith } from '../support/debs';
import { userRoot } from '../support/namespaces';

// A command inherits what it would without ropkg. Each script runs once with the host's program, and must say the same.

let mirror;
t.before(async () => {
  mirror = await (await rootWith('bash', 'coreutils', 'grep')).mirror();
});

const SCRIPTS = {
  descriptors: 'echo data >f; $RUN ls /proc/self/fd 3<f 9<f 63<f 0<&-; $RUN cat /dev/fd/9 9<f',
  'ignored signals': 'trap "" HUP INT PIPE CHLD; exec $RUN grep ^Sig[IB] /proc/self/status',
  'limits and umask':
    'ulimit -Sn 100; ulimit -Sc 7; umask 027; $RUN cat /proc/self/limits; $RUN grep Umask /proc/self/status',
  'bytes that are not UTF-8': String.raw`n=$'caf\xe9'; mkdir -p $n; cd $n; echo in >$n
    { $RUN cat $n; V=$n $RUN printenv V; $RUN pwd; } | od -An -tx1`,
  "Node's variables": `echo 'console.log("hook")' >hook.js; export NODE_OPTIONS='--require ./hook.js' NODE_EXTRA_CA_CERTS=/none
    $RUN printenv NODE_OPTIONS NODE_EXTRA_CA_CERTS; $RUN printenv ROPKG_FRONT`,
  'a variable that no shell could set': 'env "odd.name%=1" $RUN printenv odd.name%',
  'a long command line': '$RUN printf %s. $(seq 30000) | cksum',
  'a deleted working folder': 'mkdir gone; cd gone; rmdir ../gone; $RUN ls -a . 2>&1; $RUN cat ../f',
  'its place as a process': `$RUN cut -d' ' -f1,4 /proc/self/stat >ids & wait; [ "$(<ids)" = "$! $$" ] && echo same`,
};

t.test('as a user without root', async (t) => {
  const root = await userRoot(t);
  await root.ok('install', ...mirror.flags, 'coreutils', 'grep');
  const run = `${root.program} --root ${root.path} run`;
  const ways = {
    run: { RUN: run },
    'run --host, with no daemon': { RUN: `${run} --host`, ROPKG_DAEMON: '0' },
    'a shim': { RUN: '', PATH: `${root.path}/bin:/usr/bin:/bin` },
  };
  const says = async (script, env) => {
    const { stdout, stderr } = await execute([...root.prefix, '/bin/bash', '-c', script], {
      env: { ...root.env, LC_ALL: 'C', ...env },
      cwd: root.home,
    });
    return stdout + stderr;
  };
  for (const [name, script] of Object.entries(SCRIPTS)) {
    const expected = await says(script, { RUN: '' });
    t.not(expected, '', name);
    for (const [way, env] of Object.entries(ways))
      t.equal(await says(script, env), expected, `${name}, through ${way}`);
  }
  t.equal(await says('exec -a other cat /proc/self/cmdline', ways['a shim']), 'other\0/proc/self/cmdline\0');
});

t.test('a shim is found through symlinks, and as an interpreter', async (t) => {
  const root = await rootWith('bash', 'coreutils');
  const folder = scratch();
  await execute(['sh', '-c', `ln -s ${root.path}/bin/bash one; ln -s one two`], { cwd: folder });
  writeFileSync(join(folder, 'script'), `#!${folder}/two\nreadlink /proc/$$/exe; echo "$0 $1"`, { mode: 0o755 });
  hasFields(t, await execute(['./script', 'given'], { cwd: folder }), {
    status: 0,
    stdout: '/ro/.system/usr/bin/bash\n./script given\n',
    stderr: '',
  });
});

t.test("the front starts ropkg's Node, whatever PATH has", async (t) => {
  const root = await rootWith('coreutils');
  const folder = scratch();
  writeFileSync(join(folder, 'node'), '#!/bin/sh\necho wrong', { mode: 0o755 });
  hasFields(t, await root.try(['list', '--asked'], { env: { PATH: folder } }), { status: 0, stdout: /^coreutils / });
  const direct = await execute([process.execPath, join(root.program, '../../dist/start.js'), 'run', 'true']);
  fails(t, direct, /Node cannot become a command/, 2);
});
