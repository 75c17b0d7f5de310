import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { listMounts } from '../../base/fs/mounts';
import { hasFields } from '../support/assert';
import { eventually, execute, fails, scratch, start, TestRoot, tool } from '../support/cli';
import { rootWith } from '../support/debs';
import { userRoot } from '../support/namespaces';
import { serveFolder } from '../support/server';

let source, mirror;
t.before(async () => {
  source = await rootWith('bash', 'dash', 'coreutils', 'jq');
  mirror = await source.mirror();
});

for (const who of ['this user', 'a user without root']) {
  for (const withDaemon of [false, true]) {
    t.test(`run, as ${who}, ${withDaemon ? 'with' : 'without'} a daemon`, async (t) => {
      const root = who === 'this user' ? Object.assign(new TestRoot(), { home: scratch() }) : await userRoot(t);
      root.env.HOME = root.home;
      await root.ok('install', ...mirror.flags, 'bash', 'coreutils', 'jq');
      if (!withDaemon) root.env.ROPKG_DAEMON = '0';
      const shell = (script, ...flags) => [
        'run',
        ...flags,
        '-p',
        'bash',
        '-p',
        'coreutils',
        '--',
        'bash',
        '-c',
        script,
      ];
      const says = async (script, ...flags) => (await root.try(shell(script, ...flags), { cwd: root.home })).stdout;

      t.equal(await says('ls /ro | grep -c "^jq-"; command -v jq node cc'), '0\n', 'sees only the closure');
      t.equal(
        await says(
          'stat -Lc %i /usr/bin/bash /ro/bash-*/out/bin/bash | uniq | wc -l; test -L /usr/bin/bash || echo file',
        ),
        '1\nfile\n',
      );
      t.equal(
        await says('pwd; echo ~; id -un; echo made > made'),
        `${root.home}\n${root.home}\n${(await execute([...root.prefix, 'id', '-un'])).stdout}`,
      );
      t.equal(readFileSync(join(root.home, 'made'), 'utf8'), 'made\n');
      t.equal((await root.json('daemon', 'status')).running, withDaemon);
      hasFields(t, await root.try(['run', 'jq', '-c', '.a'], { input: '{"a":[1]}' }), {
        status: 0,
        stdout: '[1]\n',
        stderr: /^$/,
      });

      t.equal((await root.try(shell('exit 42'))).status, 42);
      t.equal((await root.try(shell('kill -USR1 $$'))).signal, 'SIGUSR1');
      t.equal(await says('yes | head -1; echo $((PIPESTATUS))'), 'y\n141\n', 'SIGPIPE is not ignored');
      const trapping = root.start(shell('trap "echo caught; exit 3" TERM; echo ready; while sleep 0.05; do :; done'));
      await trapping.firstLine();
      hasFields(t, await trapping.stop('SIGTERM'), { status: 3, stdout: 'ready\ncaught\n' });
      fails(
        t,
        await root.try(['run', '-p', 'jq', 'nothing']),
        /cannot run nothing: it, or its interpreter, is not in the sandbox/,
        127,
      );

      const { url } = await serveFolder(t, mirror.folder);
      const probe = `(: </dev/tcp/127.0.0.1/${new URL(url).port}) 2>/dev/null && echo online; ls -A ~ | wc -l; echo "[$SECRET]"`;
      root.env.SECRET = 'secret';
      t.match(await says(probe), /^online\n[1-9]\d*\n\[secret\]\n$/);
      t.equal(await says(probe, '--pure'), '0\n[]\n');
    });
  }
}

t.test('--pure keeps the working folder', async (t) => {
  const cwd = scratch();
  writeFileSync(join(cwd, 'in.json'), '7');
  hasFields(t, await source.try(['run', '--pure', 'jq', '.', 'in.json'], { cwd }), { status: 0, stdout: '7\n' });
});

t.test('a background program keeps its files, and nothing is left when it ends', async (t) => {
  const cwd = scratch();
  const script =
    '(while ! test -e go; do sleep 0.05; done; jq -n 1 >result.tmp; mv result.tmp result) >/dev/null 2>&1 &';
  await source.try(['run', '-p', 'dash', '-p', 'coreutils', '-p', 'jq', 'sh', '-c', script], {
    cwd,
    env: { ROPKG_DAEMON: '0' },
  });
  t.notOk(listMounts().some(({ point }) => point.startsWith(source.path)));
  writeFileSync(join(cwd, 'go'), '');
  await eventually(() => existsSync(join(cwd, 'result')), 'the background program');
  t.equal(readFileSync(join(cwd, 'result'), 'utf8'), '1\n');
  await eventually(
    () => !tool(['ps', '-ewwo', 'args']).includes(`--serve-views ${source.path} private`),
    'the daemon to end',
  );
});

t.test('on a terminal, a shell has job control and survives Ctrl-C', async (t) => {
  const terminal = start(['script', '-qec', `${source.program} --root ${source.path} shell`, '/dev/null'], {
    env: { SHELL: '/bin/bash', HOME: scratch() },
    interactive: true,
  });
  t.teardown(() => terminal.stop());
  const typeAfter = async (pattern, keys) => {
    await eventually(() => pattern.test(terminal.seen.stdout), `${pattern} on the terminal`);
    terminal.child.stdin.write(keys);
  };
  await typeAfter(/[$#] $/, '(echo job-$((6*7)); exec sleep 7200)\n');
  await typeAfter(/job-42/, '\x03');
  await typeAfter(/job-42.*[$#] $/s, 'echo "job=$?"; test -t 0 && echo "status=$((6*7)) $-"; exit 5\n');
  const { status, stdout } = await terminal.finished;
  t.match(stdout, /job=130/, 'SIGINT ended the job');
  t.match(stdout, /status=42 \w*im/);
  t.equal(status, 5);
});

t.test('run fetches what the store lacks, without selecting it', async (t) => {
  const root = new TestRoot();
  await root.ok('repo', 'add', 'main', mirror.folder, '--key', mirror.key);
  t.equal(await root.ok('run', '-p', 'jq', 'jq', '-n', '1'), '1\n');
  t.same(await root.listed(), []);
});

t.test('what stands in the way is named', async (t) => {
  fails(t, await source.try(['run', 'jqq']), /no installed package provides it\n {2}hint: did you mean jq\?/);
  const bin = scratch();
  tool(['ln', '-s', process.execPath, bin]);
  hasFields(t, await source.try(['run', 'jq', '-n', '1'], { env: { PATH: bin } }), { status: 0, stdout: '1\n' });
  fails(t, await source.try(['run', '--host', '--pure', 'jq']), /--host and --pure contradict each other/, 2);
  fails(
    t,
    await new TestRoot().try(['import', 'jq'], { env: { PATH: bin, ROPKG_DEBIAN_CACHE: scratch() } }),
    /gpgv is not installed/,
  );
  hasFields(t, await source.try(['doctor'], { env: { PATH: bin } }), {
    status: 1,
    stdout: /FAIL +apt-get +gpgv is not installed/,
  });
  hasFields(t, await source.try(['doctor']), { status: 0 });

  const limited = new TestRoot(source.path);
  limited.prefix = [
    'unshare',
    '--map-root-user',
    'sh',
    '-ec',
    'echo 0 >/proc/sys/user/max_user_namespaces; exec "$@"',
    'sh',
  ];
  fails(t, await limited.try(['run', '--pure', 'jq']), /user namespaces are off: user\.max_user_namespaces is 0/);
});
