import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { execute, scratch } from '../support/cli';
import { compile, makeDeb, rootWith } from '../support/debs';
import { userRoot } from '../support/namespaces';

// Packages that install into /usr/local and /opt.

const DATA = [
  '/usr/local/share/app/data',
  '/opt/Some App/data',
  '/opt/current/data',
  '/opt/loose',
  '/usr/local/etc/made',
];
const PRINTS = `library\n${'package\n'.repeat(DATA.length)}`;
const COMMANDS = ['app', 'admin', 'linked'];

let [source, mirror] = [];
t.before(async () => {
  source = await rootWith('dash', 'coreutils');
  const library = compile(
    'const char *word(void) { return "library"; }',
    '-shared',
    '-fPIC',
    '-Wl,-soname,libword.so.1',
  );
  const file = join(scratch(), 'libword.so');
  writeFileSync(file, library);
  const program = compile(
    `#include <stdio.h>
    const char *word(void), *paths[] = {${DATA.map((path) => `"${path}"`)}, 0};
    int main(void) {
      char line[99];
      puts(word());
      for (const char **path = paths; *path; path++) {
        FILE *file = fopen(*path, "r");
        fputs(file && fgets(line, 99, file) ? line : "missing\\n", stdout);
      }
    }`,
    file,
  );
  const files = {
    'usr/local/bin/app': program,
    'usr/local/sbin/admin': program,
    'usr/local/share/app/data': 'package\n',
    'usr/local/share/man/man1/app.1': 'manual\n',
    'opt/Some App/run': program,
    'opt/Some App/data': 'package\n',
    'opt/current': { link: 'Some App' },
    'opt/loose': 'package\n',
  };
  const postinst = `#!/bin/sh
    ln -sf "/opt/Some App/run" /usr/local/bin/linked; echo package >/usr/local/etc/made; mkdir -p /usr/local/src/empty`;
  await source.ok(
    'import',
    makeDeb({ name: 'app', Depends: 'libc6, libword', files, scripts: { postinst } }),
    // It leaves the soname's link to ldconfig.
    makeDeb({ name: 'libword', files: { 'usr/local/lib/libword.so.1.0': library } }),
  );
  mirror = await source.mirror();
});

t.test('the manifest has the commands and the library', async (t) => {
  hasFields(t, await source.json('info', 'app'), { commands: COMMANDS.toSorted(), notes: [] });
  hasFields(t, await source.json('info', 'libword'), { sonames: ['libword.so.1'] });
});

const EMPTY = `mount -t tmpfs none /opt; set -- ${scratch()}; mount -t tmpfs none "$1"; mkdir "$1/usr" "$1/work"
  mount -t overlay none -o "lowerdir=/usr,upperdir=$1/usr,workdir=$1/work" /usr; mkdir -p -m 777 /usr/local/src/own`;
const SAME = `mkdir -p "/opt/Some App" /usr/local/share/app
  for file in "/opt/Some App/data" "/opt/Some App/more" /usr/local/share/app/data; do echo host >"$file"; done`;

for (const [host, setUp] of [
  ['a host without them', EMPTY],
  ['a host with another version', `${EMPTY}\n${SAME}`],
]) {
  t.test(`programs find their files in every view, on ${host}`, async (t) => {
    const root = await userRoot(t, '666', setUp);
    await root.ok('install', ...mirror.flags, 'app');
    const works = { status: 0, stdout: PRINTS, stderr: '' };
    for (const command of COMMANDS) {
      for (const view of [[], ['--pure'], ['--host']])
        hasFields(t, await root.try(['run', ...view, command]), works, `run ${view} ${command}`);
      const shim = await execute([...root.prefix, join(root.path, 'bin', command)], { env: root.env });
      hasFields(t, shim, works, `the shim ${command}`);
    }
    t.equal(readFileSync(join((await root.json('env')).share, 'man/man1/app.1'), 'utf8'), 'manual\n');
    const written = await root.try(['run', '--host', 'touch', '/usr/local/src/own/file']);
    hasFields(t, written, { status: 0 }, 'the rest of /usr/local stays writable');
    if (setUp !== EMPTY) t.equal(await root.ok('run', '--host', 'cat', '/opt/Some App/more'), 'host\n');
  });
}
