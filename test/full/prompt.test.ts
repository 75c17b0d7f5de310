/** Real installers, clangd and gdb with a project, as a user without root. */
import { dirname, join } from 'node:path';
import t from 'tap';
import { findTool } from '../../base/process/tools';
import { execute, tool } from '../support/cli';
import { IS_ROOT, shareDebianCache, userRoot } from '../support/namespaces';
import { writeTree } from '../support/release/inputs';

const WHEEL = 'wheel/hello-1.0.dist-info';
const SOURCES = {
  'gem/hello.gemspec': `Gem::Specification.new('hello', '1.0') do |spec|
    spec.summary = 'a test'
    spec.authors = ['ropkg tests']
    spec.executables = ['from-gem']
  end`,
  'gem/bin/from-gem': '#!/usr/bin/env ruby\nputs File.readlink("/proc/self/exe")\n',
  'npm/package.json': '{ "name": "from-npm", "version": "1.0.0", "bin": "cli.js" }',
  'npm/cli.js': '#!/usr/bin/env node\nconsole.log(process.execPath);\n',
  'wheel/hello.py': 'import os\ndef main(): print(os.path.realpath(os.__file__))\n',
  [`${WHEEL}/METADATA`]: 'Metadata-Version: 2.1\nName: hello\nVersion: 1.0\n',
  [`${WHEEL}/WHEEL`]: 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n',
  [`${WHEEL}/entry_points.txt`]: '[console_scripts]\nfrom-pip = hello:main\n',
  [`${WHEEL}/RECORD`]: '',
  'crash.c': `#include <zlib.h>
    _Static_assert(ZLIB_VERNUM == 0x1310, "Debian 13's zlib");
    int main(void) { Bytef out[99]; uLongf size = sizeof out; return compress(out, &size, (Bytef *)8, 50); }`,
};

async function project(t, packages) {
  const user = await userRoot(t);
  const folder = join(user.home, 'app');
  writeTree(folder, SOURCES);
  if (IS_ROOT) tool(['chown', '-R', '65534:65534', user.home]);
  shareDebianCache(user);
  const folders = [dirname(user.program), user.env.PATH ?? process.env.PATH, dirname(findTool('micromamba'))];
  const env = { ...user.env, HOME: user.home, PATH: folders.join(':'), ROPKG_ROOT: user.path };
  const sh = async (script) => {
    const enter = 'cd ~/app; export npm_config_update_notifier=false; eval "$(ropkg env bash --project)"';
    const { status, stdout, stderr } = await execute([...user.prefix, 'bash', '-ec', `${enter}\n${script}`], { env });
    if (status !== 0) throw new Error(`${script} gave status ${status}: ${stderr}`);
    return stdout;
  };
  await sh(`ropkg init --suite trixie; ropkg add ${packages}`);
  return sh;
}

for (const packages of ['ruby npm python3-pip', 'conda:ruby conda:nodejs=22 conda:python=3.12']) {
  t.test(`what gem, npm and pip install starts from the prompt: ${packages}`, async (t) => {
    const sh = await project(t, packages);
    await sh(`(cd gem; gem build hello.gemspec; gem install --local --no-document hello-1.0.gem)
      (cd npm; npm install --global --offline "./$(npm pack)")
      cd wheel; python3 -m zipfile -c ../hello-1.0-py3-none-any.whl *
      python3 -m pip install --no-index --user --break-system-packages ../*.whl`);
    const all = 'from-gem; from-npm; ~/.local/bin/from-pip';
    const locked = /^\/ro\/.*ruby.*\n\/ro\/.*node\n\/ro\/.*os\.py\n$/;
    t.match(await sh(all), locked);
    t.match(await sh('ropkg run from-gem'), /^\/ro\//);
    t.match(await sh('npm prefix -g --prefix=/mine; GEM_HOME=/mine gem env home'), '/mine\n/mine\n');
    const rename = 'mv ~/app ~/new; cd ~/new; ropkg allow >&2; ropkg gc >&2; eval "$(ropkg env bash --project)"';
    const update = 'mv "$(gem env home)" ~/older-gems; from-gem 2>&1 || true';
    const [started, updated] = (await sh(`${rename}; ${all}; echo; ${update}`)).split(/(?<=\n)\n/);
    t.match(started, locked);
    t.match(updated, 'hint: if Ruby has been updated, install the gem again.');
  });
}

t.test("the host's clangd and gdb read the sysroot", async (t) => {
  const sh = await project(t, 'gcc libc6-dev zlib1g-dev');
  const sysroot = (await sh('ropkg env --sysroot')).trim();
  t.match(await sh(`echo --sysroot=${sysroot} >compile_flags.txt; clangd --check=crash.c 2>&1`), /completed, 0 errors/);
  await sh(`gcc -g crash.c -lz -o crash; gdb -batch -ex run -ex 'gcore core' ./crash`);
  const trace = await sh(`/usr/bin/gdb -batch -iex 'set sysroot ${sysroot}' -ex bt crash core`);
  t.match(trace, new RegExp(`in compress2 \\(\\) from ${sysroot}/\\S+libz.*in main \\(\\) at crash\\.c:3`, 's'));
});
