/**
 * Real builds in the view that `init` writes, as a user without root: with newer suites than this host, and with an older
 * one inside a Debian 13 system. It needs root and mmdebstrap.
 */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { eventually, execute, scratch, start, tool } from '../support/cli';
import { debianRoot } from '../support/debs';
import { PACKAGES, PROJECTS } from '../support/developer-projects';
import { userRoot } from '../support/namespaces';
import { deadAddress } from '../support/server';
import { debianTable, SUITES } from '../support/suites';
import { terminal } from '../support/terminal';
import { throwawaySystem } from '../support/throwaway';

const ON_THE_HOST = ['build-essential', 'zlib1g-dev', 'strace', 'git', 'openssh-server', 'sudo', 'bsdutils'];
const COMPILER_OR_LINKER = /^execve\("[^"]*\/([\w-]+-)?(cc1|cc1plus|as|ld|ld\.bfd|collect2|rustc)", .* = 0$/m;
const AS_USER = ['setpriv', '--reuid=1000', '--regid=1000', '--clear-groups'];

/** The files below /usr, or the host's own root, that the compilers and linkers of a trace have opened. */
function openedByToolchain(traces) {
  const texts = readdirSync(traces).map((name) => readFileSync(join(traces, name), 'utf8'));
  const afterStart = texts
    .filter((text) => COMPILER_OR_LINKER.test(text))
    .map((text) => text.split(/^execve.* = 0$/m).at(-1));
  const paths = afterStart.flatMap((text) => [...text.matchAll(/ = \d+<(\/(?:usr|ro\/\.host)\/[^>]*)>$/gm)]);
  return [...new Set(paths.map((match) => match[1]))];
}

/** Root converts the packages, in a store that later runs use again. The user gets copies. */
async function writeProject(home, owner, text, files) {
  tool(['chown', '0:0', home]);
  const folder = makeFolder(join(home, 'app'));
  for (const [path, content] of Object.entries({ 'ropkg.toml': text, ...files })) {
    makeFolder(dirname(join(folder, path)));
    writeFileSync(join(folder, path), content);
  }
  const source = await debianRoot('libc6');
  const { status, stderr } = await source.try(['lock'], { cwd: folder });
  if (status !== 0) throw new Error(stderr);
  const { packages } = JSON.parse(readFileSync(join(folder, 'ropkg.lock'), 'utf8'));
  tool([
    'cp',
    '-n',
    ...packages.flatMap(({ fullName }) => [source.image(fullName), source.manifest(fullName)]),
    makeFolder(join(home, 'root/roimg')),
  ]);
  tool(['chown', '-R', `${owner}:${owner}`, home]);
  return folder;
}

async function buildAll(t, suite, { home, owner, prefix, PATH }) {
  const files = Object.values(PROJECTS).flatMap((project, index) =>
    Object.entries(project.files).map(([path, content]) => [`${index}/${path}`, content]),
  );
  const folder = await writeProject(
    home,
    owner,
    `view = "host"\n${debianTable(suite, PACKAGES)}`,
    Object.fromEntries(files),
  );
  const shell = async (script) => {
    const whole = `cd ${folder}; ropkg allow >/dev/null; eval "$(ropkg env bash --project)"\n${script}`;
    const variables = [`HOME=${home}`, `PATH=${PATH}`, `ROPKG_ROOT=${home}/root`];
    const { status, stdout, stderr } = await execute([...prefix, 'env', '-i', ...variables, 'bash', '-ec', whole]);
    if (status !== 0) throw new Error(`${script} gave status ${status}: ${stdout.slice(-2000)}${stderr.slice(-3000)}`);
    return stdout;
  };
  t.teardown(() => shell('ropkg daemon stop'));
  const releaseIn = async (top) =>
    /ZLIB_VERSION "(.*)"/.exec(await shell(`ropkg run cat ${top}/usr/include/zlib.h`))[1];
  const locked = await releaseIn('/ro/.system');
  t.not(locked, await releaseIn('/ro/.host'), 'the host has another zlib');
  for (const [index, [name, { build, run }]] of Object.entries(PROJECTS).entries()) {
    const trace = 'strace -ff -y --seccomp-bpf -o trace/of -e trace=execve,open,openat';
    await shell(`cd ${index}; mkdir trace; ${trace} sh -c '${build}'`);
    t.equal(await shell(`cd ${index}; ${run}`), `${locked} ${locked}\n`, name);
    const opened = openedByToolchain(join(folder, `${index}/trace`));
    t.ok(opened.includes('/usr/include/zlib.h'), `${name}: the trace has the compiler`);
    writeFileSync(join(folder, 'opened'), `${opened.join('\n')}\n`);
    const unlocked = 'while read path; do [ -e "/ro/.system$path" ] || echo "$path"; done <opened';
    t.equal(await shell(`ropkg run sh -c '${unlocked}'`), '', `${name}: it opens nothing of the host's`);
  }
}

for (const suite of SUITES.filter((each) => each !== 'bookworm')) {
  t.test(`a project on ${suite}, on this host`, async (t) => {
    const { home, prefix, program, env } = await userRoot(t);
    await buildAll(t, suite, { home, owner: 65534, prefix, PATH: `${dirname(program)}:${env.PATH}` });
  });
}

if (SUITES.includes('bookworm')) {
  const PATH = '/opt/ropkg/bin:/opt/node:/usr/bin';
  let asRoot;
  t.before(async () => {
    asRoot = await throwawaySystem(t, 'trixie', ON_THE_HOST);
  });

  t.test('a project on bookworm, inside a Debian 13 system', (t) =>
    buildAll(t, 'bookworm', { home: scratch(), owner: 1000, prefix: [...asRoot, ...AS_USER], PATH }),
  );

  t.test('a task pushes over ssh, and uses sudo with a password', async (t) => {
    const home = scratch();
    const { port } = new URL(await deadAddress());
    const tasks = '[tasks]\npush = "make push"\nprivileged = "make privileged"\n';
    const Makefile = 'push:\n\tgit push origin HEAD:main\nprivileged:\n\t@sudo -p "Say it:" id\n';
    const folder = await writeProject(
      home,
      1000,
      `view = "host"\n${tasks}${debianTable('bookworm', ['git', 'make'])}`,
      { Makefile },
    );
    const account = `useradd -u 1000 -d ${home} -s /bin/bash developer; echo developer:letmein | chpasswd
      echo 'developer ALL=(ALL) ALL' >/etc/sudoers.d/developer; mkdir -p /run/sshd
      echo 'ServerAliveInterval 30' >/etc/ssh/ssh_config.d/site.conf`;
    tool([...asRoot, 'env', 'PATH=/usr/sbin:/usr/bin', 'sh', '-ec', account]);
    const sshd = start([...asRoot, '/usr/sbin/sshd', '-De', '-o', `ListenAddress=127.0.0.1:${port}`]);
    t.teardown(() => sshd.stop());
    await eventually(() => sshd.seen.stderr.includes('listening'), 'sshd');

    const env = { HOME: home, PATH, ROPKG_ROOT: join(home, 'root'), ROPKG_DAEMON: '0', LC_ALL: 'C' };
    const prefix = [...asRoot, ...AS_USER];
    const { type, press, waitFor } = terminal(t, ['bash', '--norc'], { prefix, env });
    await type(`cd ${folder}; git init -q --bare ../remote; git init -q; git add Makefile`);
    await type('git -c user.name=test -c user.email=test@localhost commit -qm first');
    await type(`git remote add origin ssh://developer@127.0.0.1:${port}${home}/remote`);
    press('ropkg run push\n');
    await waitFor('continue connecting');
    press('yes\n');
    await waitFor('password:');
    press('letmein\n');
    await waitFor('HEAD -> main');
    t.match(await type('git -C ../remote log --format=%s main'), /first/);
    press('ropkg run privileged\n');
    await waitFor('Say it:');
    press('letmein\n');
    await waitFor('uid=0(root)');
    await waitFor('$ ');
    t.match(await type('echo status $?'), /status 0/);
  });
}
