import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { execute, scratch, start, TestRoot } from '../support/cli';
import { makeDeb, rootWith } from '../support/debs';
import { mountNamespace, userRoot } from '../support/namespaces';

// What a view shows of the host. The host is a mock: overlays on /etc and /usr in a namespace of the test's own.

let mirror;
t.before(async () => {
  const source = await rootWith('dash', 'coreutils');
  const files = {
    'usr/bin/tool': '#!/bin/sh\necho package',
    'usr/share/tool/data': 'package\n',
    'usr/share/both/data': 'package\n',
    'usr/share/only/data': 'package\n',
    'etc/tool.conf': 'package\n',
    'opt/vendor/data': 'package\n',
  };
  await source.ok(
    'import',
    makeDeb({ name: 'tool', files }),
    makeDeb({ name: 'extra', files: { 'usr/share/extra/x': '' } }),
  );
  mirror = await source.mirror();
});

const MOCK = `for top in etc usr; do
    mkdir "$1/$top" "$1/$top.work"; mount -t overlay none -o "lowerdir=/$top,upperdir=$1/$top,workdir=$1/$top.work" /$top
  done
  mkdir -p /usr/share/tool /usr/share/both /usr/share/zoneinfo/Mock /usr/share/terminfo/m /usr/local/mock
  for file in tool/data tool/more both/data zoneinfo/Mock/Zone terminfo/m/mock-term; do echo host >/usr/share/$file; done
  ln -sf /usr/share/zoneinfo/Mock/Zone /etc/localtime; rm -f /etc/hosts; echo first >/etc/hosts
  echo authority >/etc/ssl/certs/ca-certificates.crt`;

for (const [host, more] of [
  ['a plain host', ''],
  // A user namespace cannot put an overlay on these.
  [
    'a host with mounts in /etc and /usr',
    'mount -t tmpfs none /usr/local/mock; mount --bind /etc/hostname /etc/hostname',
  ],
]) {
  t.test(`--host, on ${host}`, async (t) => {
    const root = await userRoot(t, '666', `set -- ${scratch()}\n${MOCK}\n${more}\necho local >/usr/local/mock/data`);
    await root.ok('install', ...mirror.flags, 'tool');
    const says = async (script) => {
      const { stdout, stderr } = await root.try(['run', '--host', 'sh', '-c', script]);
      return stdout + stderr;
    };
    const onHost = (script) => execute([...root.asRoot, 'sh', '-ec', script]);
    t.equal(await says('tool; cat /usr/share/only/data /etc/tool.conf /opt/vendor/data'), 'package\n'.repeat(4));
    t.equal(await says('cat /usr/share/both/data /usr/local/mock/data'), 'host\nlocal\n', "the host's file wins");
    t.equal(await says('cd /usr/share/tool; cat data more'), 'package\nhost\n', "but not in a command's own folder");
    t.equal(
      await says(
        'cmp $(command -v dash) /ro/.host/usr/bin/dash && ls /ro | grep -c ^dash; cat /usr/share/both/late 2>&-',
      ),
      '1\n',
    );
    await onHost(
      'echo late >/usr/share/both/late; echo new >/usr/share/both/new; mv /usr/share/both/new /usr/share/both/data',
    );
    t.equal(
      await says('cat /usr/share/both/late /usr/share/both/data'),
      'late\nnew\n',
      'the next command sees a change',
    );
    await onHost('mkdir /usr/local/later; mount -t tmpfs none /usr/local/later; echo mounted >/usr/local/later/data');
    t.equal(await says('cat /usr/local/later/data'), 'mounted\n', 'and a mount');
  });
}

t.test("the host's identity holds", async (t) => {
  const root = new TestRoot();
  root.prefix = await mountNamespace(t, MOCK, scratch());
  await root.ok('install', ...mirror.flags, 'dash', 'coreutils', 'tool');
  for (const flags of [[], ['--host']]) {
    const run = (script) => [...root.prefix, root.program, '--root', root.path, 'run', ...flags, 'sh', '-c', script];
    const script = `readlink /etc/localtime; cat /etc/localtime /usr/lib/ssl/cert.pem /usr/share/terminfo/m/mock-term; printf '\\303\\251' | wc -m`;
    hasFields(t, await execute(run(script), { env: { TERM: 'mock-term', LC_ALL: 'C.UTF-8' } }), {
      stdout: /\/zoneinfo\/Mock\/Zone\nhost\nauthority\nhost\n1\n$/,
      stderr: '',
    });
    const program = start(run('cat /etc/hosts; read line; cat /etc/hosts'), { interactive: true });
    const before = await program.firstLine();
    await execute([...root.prefix, 'sh', '-c', 'sed -i s/$/+/ /etc/hosts']);
    program.child.stdin.end('\n');
    t.equal((await program.finished).stdout, `${before}\n${before}+\n`, 'a file that is replaced while it runs');
  }
});

t.test('a user whom only the name service knows keeps their name', async (t) => {
  const bin = scratch();
  writeFileSync(join(bin, 'getent'), '#!/bin/sh\necho "remote:x:$2:$2::/:/bin/sh"', { mode: 0o755 });
  const root = await userRoot(t, '666', `set -- ${scratch()}\n${MOCK}\nsed -i /^nobody:/d /etc/passwd`);
  root.env.PATH = `${bin}:${root.env.PATH}`;
  await root.ok('install', ...mirror.flags, 'coreutils');
  for (const flags of [[], ['--host'], ['--pure']]) t.equal(await root.ok('run', ...flags, 'whoami'), 'remote\n');
});

t.test('a working folder that the view hides is never changed in silence', async (t) => {
  const root = new TestRoot();
  await root.ok('install', ...mirror.flags, 'coreutils');
  await root.ok('run', 'ls');
  const inInclude = (...flags) => root.try(['run', ...flags, 'ls', 'stdio.h'], { cwd: '/usr/include' });
  hasFields(t, await inInclude(), {
    stdout: 'stdio.h\n',
    stderr: /hide the working folder \/usr\/include, so .* \/ro\/\.host\/usr\/include/,
  });
  hasFields(t, await inInclude('--pure'), {
    status: 2,
    stderr: /hide the working folder \/usr\/include, so the command starts in \/\n/,
  });
  hasFields(t, await inInclude('--host'), { stdout: 'stdio.h\n', stderr: '' });
});

t.test('run sees what was selected with its command, and -p only what it names', async (t) => {
  const root = new TestRoot();
  await root.ok('install', ...mirror.flags, 'coreutils', 'extra');
  t.equal(await root.ok('run', 'ls', '/usr/share/extra'), 'x\n');
  t.equal((await root.try(['run', '-p', 'coreutils', 'ls', '/usr/share/extra'])).status, 2);
});

t.test('ropkg works inside its own views', async (t) => {
  const root = await userRoot(t);
  await root.ok('install', ...mirror.flags, 'dash', 'coreutils');
  const script = `ropkg install ${mirror.flags.join(' ')} tool >/dev/null 2>&1; ropkg run tool; ropkg run --host ${root.program} run --pure tool; ropkg remove tool >/dev/null`;
  root.env.PATH += `:${join(root.program, '..')}`;
  for (const flags of [[], ['--host']])
    hasFields(t, await root.try(['shell', ...flags], { input: script, env: { SHELL: '/bin/sh' } }), {
      status: 0,
      stdout: 'package\npackage\n',
      stderr: '',
    });
});

t.test("a script in a project with no shell runs with the host's, and says so", async (t) => {
  const root = new TestRoot();
  const cwd = scratch();
  await root.ok('install', ...mirror.flags, 'extra');
  writeFileSync(join(cwd, 'ropkg.toml'), 'packages = ["extra"]\n');
  writeFileSync(join(cwd, 'script'), '#!/bin/sh\nls /usr/share/extra', { mode: 0o755 });
  hasFields(t, await root.try(['run', './script'], { cwd }), {
    status: 0,
    stdout: 'x\n',
    stderr: /no package has \/bin\/sh.*view = "host"/,
  });
});
