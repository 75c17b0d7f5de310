/** The rule `userns` is new in AppArmor 4, so the parser comes from Debian 13. It loads nothing into the kernel. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { apparmorProfile, profileName } from '../../sandbox/apparmor';
import { hasFields } from '../support/assert';
import { scratch, TestRoot, tool } from '../support/cli';

const root = new TestRoot();
t.before(async () => {
  const query = ['apt-get', 'indextargets', '--format', '$(REPO_URI)', 'Label: Debian', 'Identifier: Packages'];
  const sources = join(scratch(), 'trixie.list');
  const keyring = '/usr/share/keyrings/debian-archive-keyring.gpg';
  writeFileSync(sources, `deb [signed-by=${keyring}] ${tool(query).split('\n')[0]} trixie main\n`);
  await root.ok('import', '--sources', sources, 'apparmor');
});

const parse = (input, ...flags) =>
  root.try(
    [
      'run',
      '--pure',
      '-p',
      'apparmor',
      'apparmor_parser',
      '--skip-kernel-load',
      '--skip-cache',
      '--kernel-features=/etc/apparmor.d/abi/4.0',
      ...flags,
    ],
    { input },
  );

t.test('the profile compiles, as it is shipped and as doctor prints it', async (t) => {
  const printed = await root.ok('doctor', '--apparmor');
  for (const text of [readFileSync(ownFile('units/ropkg.apparmor'), 'utf8'), printed])
    hasFields(t, await parse(text), { status: 0 });
  hasFields(t, await parse(printed, '--names'), { stdout: `${profileName()}\n` });
  hasFields(t, await parse(printed.replace('userns,', 'usernz,')), { status: 1, stderr: /syntax error/ });
});

t.test('no character of a path is a pattern', async (t) => {
  const { status, stderr } = await parse(apparmorProfile('/my tools/@{a}*[b]"é,\\'), '--dump=rule-exprs');
  t.equal(status, 0, stderr);
  t.match(stderr, String.raw`/my\ tools/@{a}\*\[b\]"\xc3\xa9,\/(ropkg|launch)`);
});
