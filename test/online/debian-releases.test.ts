/** What differs between Debian's releases. test/full/suites.test.ts has all the cases, containers and disks. */
import { readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { casesNamed } from '../support/cases';
import { fails, ROPKG, scratch, TestRoot, tool } from '../support/cli';
import { compile } from '../support/debs';
import { BASE, changeFile, makeKeys, rootWithoutApt, writeSuite } from '../support/signed-archive';
import { runCaseOn, SUITES } from '../support/suites';

const root = new TestRoot();

const module = compile('__attribute__((section(".modinfo"))) char text[] = "description=a sample";', '-c');
const packed = tool(['xz', '--check=crc32'], { input: module, encoding: 'buffer' });
/** Since Debian 13, kmod does not declare the liblzma that it loads. */
const READS_XZ = {
  name: 'kmod reads a compressed module',
  packages: ['kmod'],
  script: `echo ${packed.toString('base64')} | base64 -d >a.ko.xz; modinfo -F description a.ko.xz`,
  stdout: 'a sample',
};

for (const suite of SUITES) {
  t.test(`programs run on ${suite}`, async (t) => {
    for (const each of [...casesNamed('awk', 'iconv'), READS_XZ]) await runCaseOn(t, root, suite, each);
  });
}

t.test("a host with no gpgv checks signatures with Debian 13's sqv", async (t) => {
  await root.ok('import', 'sqv/trixie');
  const usual = rootWithoutApt().env.PATH;
  const bin = scratch();
  for (const name of readdirSync(usual).filter((each) => !/^(gpgv|sqv)$/.test(each)))
    symlinkSync(join(usual, name), join(bin, name));
  const starter = `#!/bin/sh\nexec '${ROPKG}' --root '${root.path}' run -p sqv -- sqv "$@"\n`;
  writeFileSync(join(bin, 'sqv'), starter, { mode: 0o755 });

  const keys = makeKeys(t, 'archive', 'other');
  const mirror = scratch();
  const folder = writeSuite(mirror, 'sid', { main: [BASE, { name: 'app' }] }, { keys });
  const importing = (key) =>
    rootWithoutApt({ PATH: bin, ROPKG_DEBIAN_MIRROR: mirror, ROPKG_DEBIAN_KEYRING: keys.keyring(key) }).try([
      'import',
      'app/sid',
    ]);
  t.match(await importing('archive'), { status: 0, stdout: /\+ app 1\.0/ });
  fails(t, await importing('other'), /its signature is not good: sqv failed/);
  changeFile(join(folder, 'InRelease'), (text) => text.replace('Components: main', 'Components: main more'));
  fails(t, await importing('archive'), /its signature is not good: sqv failed/);
});
