import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { readElf } from '../../base/elf/read';
import { hasFields } from '../support/assert';
import { execute, scratch, tool } from '../support/cli';
import { compile, makeDeb, rootWith } from '../support/debs';
import { namespaceWithRo, withoutHost } from '../support/namespaces';
import '../support/trixie';

const c = (body, ...flags) =>
  compile(
    `#include <iconv.h>\n#include <pthread.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n#include <netdb.h>\n#include <dlfcn.h>\n#include <unistd.h>\n${body}`,
    ...flags,
  );
const saying = (text, ...flags) => c(`int main() { puts("${text}"); }`, ...flags);
const withMachine = (bytes, machine) =>
  Buffer.concat([bytes.subarray(0, 18), Buffer.from([machine, 0]), bytes.subarray(20)]);

function library(soname, value) {
  const file = join(scratch(), soname);
  writeFileSync(file, c(`int value(void) { return ${value}; }`, '-shared', '-fPIC', `-Wl,-soname,${soname}`));
  return file;
}

t.test('ELF files, scripts and links', async (t) => {
  const long = `l${'o'.repeat(185)}ng`;
  const first = library('libprivate.so.1', 1);
  const second = library('libprivate.so.1', 2);
  const printValue = 'int value(void); int main() { printf("%d\\n", value()); }';
  const untouched = {
    'usr/bin/static': saying('static', '-static'),
    'usr/bin/static-pie': saying('static-pie', '-static-pie'),
    'usr/lib/odd/foreign': withMachine(saying('foreign'), 43),
    'usr/lib/odd/object.o': saying('object', '-c'),
    'usr/lib/odd/cut': saying('cut').subarray(0, 300),
    'usr/bin/payload': Buffer.concat([saying('payload'), Buffer.from('appended data')]),
  };
  const files = {
    ...untouched,
    'usr/bin/fixed': saying('fixed', '-no-pie'),
    'usr/bin/cancel': c(
      'void *f(void *p) { pause(); return p; } int main() { pthread_t t; pthread_create(&t, 0, f, 0); pthread_cancel(t); pthread_join(t, 0); puts("joined"); }',
    ),
    'usr/bin/convert': c('int main() { puts(iconv_open("UTF-8", "ISO-8859-15") == (iconv_t)-1 ? "none" : "gconv"); }'),
    'usr/bin/nss': c('int main() { puts(dlopen("libnss_compat.so.2", RTLD_NOW) ? "nss" : dlerror()); }'),
    'usr/bin/self': c(
      'int main(int n, char **v) { if (n > 1) execlp("self", "again", NULL); printf("%s %d\\n", v[0], strstr(strchr(getenv("PATH"), \':\'), "/ro/.system/usr/bin") != NULL); }',
    ),
    'usr/lib/one/libprivate.so.1': readFileSync(first),
    'usr/lib/two/libprivate.so.1': readFileSync(second),
    'usr/bin/one': c(printValue, first, '-Wl,-rpath,/usr/lib/one'),
    'usr/bin/two': c(printValue, second, '-Wl,--disable-new-dtags,-rpath,$ORIGIN/../lib/two'),
    'usr/bin/with-argument': '#! /bin/sh -e\nfalse; echo not stopped',
    'usr/bin/with-env': '#!/usr/bin/env perl\nprint "env\\n"',
    'usr/bin/with-env-options': '#!/usr/bin/env -S A=b perl -l\nprint $ENV{A}',
    'usr/bin/with-long-line': `#!/usr/bin/${long} ${'a'.repeat(100)}\n`,
    'usr/bin/with-long-perl': `#!/usr/bin/perl -l -I/${'x'.repeat(220)}\nprint "long perl"`,
    'usr/bin/uses-essentials': "#!/bin/bash\necho abc | sed s/b/X/ | awk '{print $1}'",
    'usr/bin/linked': { link: 'elsewhere' },
    'bin/merged': { link: '/usr/bin/fixed' },
    'bin/fixed': { link: '/usr/bin/fixed' },
  };
  const other = {
    'bin/elsewhere': saying('elsewhere'),
    [`usr/bin/${long}`]: c('int main(int n, char **v) { printf("%zu\\n", strlen(v[1])); }'),
  };
  const root = await rootWith('bash', 'perl-base', 'mawk');
  const imported = await root.try([
    'import',
    makeDeb({ name: long.slice(0, 150), Depends: 'libc6', files: other }),
    makeDeb({ name: 'odd', Depends: `libc6, ${long.slice(0, 150)}`, files }),
  ]);
  t.match(imported.stderr, /note: odd: left \/usr\/bin\/payload as it is, because it carries data after its end/);

  const { fullName } = await root.json('info', 'odd');
  root.prefix = await namespaceWithRo(t);
  await root.serve(t, ['mount', '/ro']);
  const outputs = {
    ...{
      static: 'static',
      'static-pie': 'static-pie',
      fixed: 'fixed',
      cancel: 'joined',
      convert: 'gconv',
      nss: 'nss',
      one: '1',
      two: '2',
    },
    ...{
      'with-argument': '',
      'with-env': 'env',
      'with-env-options': 'b',
      'with-long-line': '100',
      'with-long-perl': 'long perl',
    },
    ...{ 'uses-essentials': 'aXc', linked: 'elsewhere', merged: 'fixed', elsewhere: 'elsewhere' },
  };
  const bare = [...root.prefix, ...withoutHost()];
  for (const [command, output] of Object.entries(outputs)) {
    // The -e of its #! line stops that script at `false`.
    const status = command === 'with-argument' ? 1 : 0;
    for (const result of [
      await execute([...bare, `/ro/bin/${command}`]),
      await root.try(['run', '-p', 'odd', command]),
    ])
      hasFields(t, { ...result, stdout: result.stdout.trim() }, { status, stdout: output, stderr: '' }, command);
  }
  t.equal(await root.ok('run', 'payload'), 'payload\n');
  t.equal(
    (await execute([...bare, '/ro/bin/self', 'again'])).stdout,
    'again 0\n',
    'runs itself again, and PATH does not grow',
  );
  const asLogin = await execute([
    ...bare,
    '/ro/bin/bash',
    '-c',
    'exec -a -bash /ro/bin/bash -c "shopt -q login_shell && echo \\$0"',
  ]);
  t.equal(asLogin.stdout, '-bash\n');

  const unpacked = join(scratch(), 'out');
  tool(['unsquashfs', '-q', '-n', '-d', unpacked, root.image(fullName)]);
  for (const [path, bytes] of Object.entries(untouched))
    t.ok(readFileSync(join(unpacked, path.replace('usr', 'out'))).equals(bytes), `${path} is left alone`);
  t.match(
    tool(['readelf', '-ld', join(unpacked, 'out/bin/fixed')]),
    new RegExp(`interpreter: /ro/libc6-.*runpath: \\[/ro/${fullName}/lib\\]`, 's'),
  );
  t.ok(readElf(join(unpacked, 'out/bin/two')).inheritsPath, 'an RPATH stays one');
  const loader = readElf(join(unpacked, 'out/bin/fixed')).interpreter;
  const dynamicSection = tool([...root.prefix, 'readelf', '-d', loader]);
  t.match(dynamicSection, /\(SONAME\).*\[ld-linux/);
  t.notMatch(dynamicSection, /\((RPATH|RUNPATH)\)/, 'the loader is left alone');
});

t.test("a library goes on using its program's DT_RPATH, and LD_LIBRARY_PATH still reaches the others", async (t) => {
  const shared = (soname, body, ...flags) => {
    const file = join(scratch(), soname);
    writeFileSync(file, c(body, '-shared', '-fPIC', `-Wl,-soname,${soname},--no-as-needed`, ...flags));
    return file;
  };
  const system = library('libvalue.so.1', 1);
  const bundled = library('libvalue.so.1', 2);
  const middle = shared('libmiddle.so', 'int value(void); int middle(void) { return value(); }', system);
  const opener = shared('libopener.so', 'int found(void) { return dlopen("libplugin.so", RTLD_NOW) != NULL; }');
  const print = (name, lib, ...flags) =>
    c(`int ${name}(void); int main() { printf("%d", ${name}()); }`, lib, '-Wl,--allow-shlib-undefined', ...flags);
  const rpath = '-Wl,--disable-new-dtags,-rpath,$ORIGIN/../lib/app';
  const libs = { 'usr/lib/libvalue.so.1': system, 'usr/lib/libopener.so': opener, 'usr/lib/libmiddle.so': middle };
  const own = { 'libvalue.so.1': bundled, 'libmiddle.so': middle, 'libplugin.so': library('libplugin.so', 0) };
  const read = (files, folder = '') =>
    Object.fromEntries(Object.entries(files).map(([path, file]) => [folder + path, readFileSync(file)]));
  const programs = {
    'usr/bin/bundles': print('middle', middle, rpath),
    'usr/bin/opens': print('found', opener, rpath),
    'usr/bin/plain': print('middle', middle),
  };
  const root = await rootWith('libc6');
  await root.ok(
    'import',
    makeDeb({ name: 'libs', Depends: 'libc6', files: read(libs) }),
    makeDeb({ name: 'app', Depends: 'libs', files: { ...programs, ...read(own, 'usr/lib/app/') } }),
  );
  t.equal(await root.ok('run', 'bundles'), '2', "the bundled library wins over the closure's");
  t.equal(await root.ok('run', 'opens'), '1', "another package's library finds the plugin");
  t.equal(await root.ok('run', 'plain'), '1');
  const env = { LD_LIBRARY_PATH: dirname(bundled) };
  hasFields(t, await root.try(['run', 'plain'], { env }), { status: 0, stdout: '2' });
});
