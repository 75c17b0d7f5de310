import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { hasFields } from '../support/assert';
import { execute, scratch, tool } from '../support/cli';
import { makeDeb, rootWith } from '../support/debs';
import { userRoot } from '../support/namespaces';

// XML catalogs, dictionaries and PAM's configuration, for a user without root. test/full/tex.test.ts has TeX.

const profile = (fields) => ({ content: `Name: test\n${fields}\n`, mode: 0o644 });
const PROFILES = {
  first: profile(
    'Default: yes\nPriority: 704\nConflicts: loser\nAuth-Type: Primary\nAuth:\n\t[success=end default=ignore] pam_a.so late\n' +
      'Auth-Initial:\n\t[success=end default=ignore]  pam_a.so  early  x=1\n\trequisite pam_a2.so\n' +
      'Session-Type: Additional\nSession-Interactive-Only: yes\nSession-Final:\n\t[success=end default=ok] pam_a.so',
  ),
  loser: profile('Default: yes\nPriority: 300\nAuth-Type: Primary\nAuth:\n\trequired pam_loser.so'),
  tied: profile('Default: yes\nPriority: 256\nAccount-Type: Primary\nAccount:\n\t[success=end] pam_tied.so'),
  off: profile('Default: no\nPriority: 1\nAuth-Type: Additional\nAuth:\n\toptional pam_off.so'),
  named: profile('Default: no\nPriority: 1\nPassword-Type: Additional\nPassword:\n\toptional pam_named.so'),
  old: profile('Default: yes\nPriority: 1\nAuth-Type: Additional\nAuth:\n\trequired pam_tally2.so'),
};
const STACKS = ['auth', 'account', 'password', 'session', 'session-noninteractive'];
const REAL = ['dash', 'coreutils', 'libxml2-utils', 'xsltproc', 'docbook-xml', 'docbook-xsl', 'aspell', 'aspell-en'];
const MORE = ['ispell', 'iamerican', 'libpam-runtime', 'gtk-update-icon-cache', 'hicolor-icon-theme', 'debianutils'];
const SHELL_LIST = '/bin/own # a comment\n\n/usr/bin/other\n';

let [source, mirror] = [];
t.before(async () => {
  source = await rootWith(...REAL, ...MORE);
  await source.ok(
    'import',
    makeDeb({
      name: 'profiles',
      files: Object.fromEntries(
        Object.entries(PROFILES).map(([name, file]) => [`usr/share/pam-configs/${name}`, file]),
      ),
      scripts: { postinst: '#!/bin/sh\nset -e\npam-auth-update --package --enable named\n' },
    }),
    makeDeb({ name: 'own-shell', files: { 'usr/share/debianutils/shells.d/own': SHELL_LIST } }),
    ...['one', 'two'].map((name) =>
      makeDeb({ name: `icon-${name}`, files: { [`usr/share/icons/hicolor/48x48/apps/icon-${name}.png`]: 'png' } }),
    ),
    makeDeb({
      name: 'aspell-broken',
      files: { 'var/lib/aspell/aa.compat': '', 'usr/share/aspell/aa.cwl.gz': 'not gzip' },
    }),
  );
  mirror = await source.mirror();
});

async function userWith(t, names, setUp = '') {
  const root = await userRoot(t, '666', setUp);
  await root.ok('install', ...mirror.flags, ...names);
  const shim = (name, args, input) =>
    execute([...root.prefix, join(root.path, 'bin', name), ...args], { env: root.env, input });
  return { root, shim };
}

t.test('the steps that a generator covers leave no note', async (t) => {
  for (const name of ['docbook-xml', 'docbook-xsl', 'aspell', 'aspell-en', 'profiles'])
    t.strictSame((await source.json('info', name)).notes, [], name);
  // The scripts of these have other steps, which are not followed.
  for (const name of ['iamerican', 'libpam-runtime'])
    t.notMatch((await source.json('info', name)).notes.join('\n'), /update|autobuildhash|postinst/, name);
});

t.test('XML catalogs', async (t) => {
  // The host has a catalog of its own, which knows nothing of DocBook.
  const host = `set -- ${scratch()}; mkdir "$1/etc" "$1/work"
    mount -t overlay none -o "lowerdir=/etc,upperdir=$1/etc,workdir=$1/work" /etc; rm -rf /etc/xml; mkdir /etc/xml
    echo '<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog"><public publicId="host" uri="a.dtd"/></catalog>' >/etc/xml/catalog
    echo '<!ELEMENT a EMPTY>' >/etc/xml/a.dtd`;
  const { root, shim } = await userWith(t, REAL.slice(0, 6), host);
  const input = `<!DOCTYPE article PUBLIC "-//OASIS//DTD DocBook XML V4.5//EN" "http://localhost/none.dtd">
    <article><title>Caf&eacute;</title><para>Text</para></article>`;
  const validate = ['--nonet', '--noout', '--valid', '-'];
  const transform = ['--nonet', 'http://docbook.sourceforge.net/release/xsl/current/xhtml/docbook.xsl', '-'];
  const valid = { status: 0, stderr: '' };
  hasFields(t, await root.try(['run', 'xmllint', ...validate], { input }), valid);
  hasFields(t, await shim('xmllint', validate, input), valid);
  hasFields(t, await root.try(['run', 'xsltproc', ...transform], { input }), { ...valid, stdout: /<title>Café</ });
  hasFields(t, await shim('xsltproc', transform, input), { ...valid, stdout: /<title>Café</ });
  hasFields(t, await shim('xmllint', validate, '<!DOCTYPE a PUBLIC "host" "none"><a/>'), valid, "and the host's");
  t.match(await root.ok('run', 'cat', '/etc/sgml/catalog'), /^CATALOG \/etc\/sgml\/docbook-xml\.cat$/m);
});

t.test('catalogs are what update-xmlcatalog writes', async (t) => {
  const calls = (name) =>
    ['uri', 'public', 'system'].flatMap((type) =>
      ['--local /usr/share/xml/schema/xml-core/catalog.xml', '--root'].map(
        (where) =>
          `update-xmlcatalog --sort --add --type ${type} --id "-//${name} ${type}//EN" --package ${name} ${where}\n`,
      ),
    );
  const files = { 'usr/share/xml/schema/xml-core/catalog.xml': '' };
  const debs = ['two', 'one'].map((name) =>
    makeDeb({ name, files, scripts: { postinst: `#!/bin/sh\nset -e\n${calls(name).join('')}` } }),
  );
  const root = await rootWith('coreutils');
  await root.ok('import', ...debs);
  const show = 'cat /etc/xml/catalog /etc/xml/one.xml /etc/xml/two.xml';
  const script = [...calls('two'), ...calls('one'), show].join('');
  const empty = ['/etc/xml', '/var/lib/xml-core'].flatMap((path) => ['--tmpfs', path]);
  t.equal(
    await root.ok('run', '-p', 'one', '-p', 'two', '-p', 'coreutils', '--', ...show.split(' ')),
    tool(['bwrap', '--ro-bind', '/', '/', ...empty, '--setenv', 'PATH', '/usr/sbin:/usr/bin', 'sh', '-ec', script]),
  );
});

t.test('dictionaries', async (t) => {
  const { root, shim } = await userWith(t, ['aspell', 'aspell-en', 'ispell', 'iamerican']);
  const input = 'the colour of a wrod\n';
  const both = { status: 0, stdout: 'colour\nwrod\n', stderr: '' };
  hasFields(t, await shim('aspell', ['-l', 'en_US', 'list'], input), both);
  hasFields(t, await root.try(['run', 'aspell', '-l', 'en_GB', 'list'], { input }), { status: 0, stdout: 'wrod\n' });
  hasFields(t, await shim('ispell', ['-l'], input), both);
  hasFields(t, await root.try(['run', '--pure', 'ispell', '-l'], { input }), both);

  await root.ok('install', ...mirror.flags, 'aspell-broken');
  hasFields(t, await shim('aspell', ['-l', 'en_US', 'list'], input), {
    ...both,
    stderr: /cannot make aspell's dictionary aa: \/usr\/share\/aspell\/aa\.cwl\.gz is not a gzip file/,
  });
});

t.test("PAM's configuration is what pam-auth-update writes", async (t) => {
  const { root } = await userWith(t, ['libpam-runtime', 'profiles', 'coreutils']);
  const real = scratch();
  for (const folder of ['etc/pam.d', 'var/lib/pam']) makeFolder(join(real, folder));
  const profiles = makeFolder(join(real, 'usr/share/pam-configs'));
  cpSync('/usr/share/pam-configs/unix', join(profiles, 'unix'));
  for (const [name, { content }] of Object.entries(PROFILES)) writeFileSync(join(profiles, name), content);
  const database = (name) => `\nName: ${name}\nDriver: File\nFilename: ${real}/${name}.dat\n`;
  writeFileSync(
    join(real, 'rc'),
    `Config: config\nTemplates: templates\n${database('config')}${database('templates')}`,
  );
  tool(['/usr/sbin/pam-auth-update', '--root', real, '--force', '--package', '--enable', 'named'], {
    env: { PATH: process.env.PATH, DEBIAN_FRONTEND: 'noninteractive', DEBCONF_SYSTEMRC: join(real, 'rc') },
  });
  for (const path of STACKS.map((stack) => `/etc/pam.d/common-${stack}`))
    t.equal(await root.ok('run', 'cat', path), readFileSync(real + path, 'utf8'), path);
  t.match(await root.ok('run', 'cat', '/etc/pam.d/common-auth'), /success=3 default=ignore] {2}pam_a\.so early/);
});

t.test("an icon theme's cache has the icons of all packages, and GTK takes it for current", async (t) => {
  const { root } = await userWith(t, ['gtk-update-icon-cache', 'hicolor-icon-theme', 'icon-one', 'coreutils']);
  const theme = '/usr/share/icons/hicolor';
  const cached = async () => (await root.ok('run', 'cat', `${theme}/icon-theme.cache`)).match(/icon-(one|two)/g).sort();
  t.strictSame(await cached(), ['icon-one']);
  await root.ok('install', ...mirror.flags, 'icon-two');
  t.strictSame(await cached(), ['icon-one', 'icon-two']);
  // It would fail to write a new one there.
  hasFields(t, await root.try(['run', 'gtk-update-icon-cache', theme]), { status: 0, stderr: '' });
  t.strictSame((await source.json('info', 'hicolor-icon-theme')).notes, []);
});

t.test('/etc/shells is what update-shells writes', async (t) => {
  const { root } = await userWith(t, ['debianutils', 'own-shell', 'dash', 'coreutils']);
  const real = scratch();
  for (const folder of ['etc', 'var/lib', 'usr/bin']) makeFolder(join(real, folder));
  symlinkSync('usr/bin', join(real, 'bin'));
  makeFolder(join(real, 'usr/share/debianutils/shells.d'));
  for (const name of ['shells', 'shells.d/dash', 'shells.d/own']) {
    const path = `/usr/share/debianutils/${name}`;
    writeFileSync(real + path, await root.ok('run', '--pure', 'cat', path));
  }
  tool(['/usr/sbin/update-shells', '--root', real]);
  const listed = await root.ok('run', '--pure', 'cat', '/etc/shells');
  t.match(listed, '\n/usr/bin/other\n');
  t.equal(listed, readFileSync(join(real, 'etc/shells'), 'utf8'));
});

t.test('a use that is not modelled is a note', async (t) => {
  const steps = ['pam-auth-update --disable unix', 'update-xmlcatalog --del --root --type uri --id x'];
  const postinst = `#!/bin/sh\n${steps.join('\n')}\n`;
  await source.ok('import', makeDeb({ name: 'odd', scripts: { postinst } }));
  t.strictSame(
    (await source.json('info', 'odd')).notes,
    steps.map((step) => `not done: ${step}`),
  );
});
