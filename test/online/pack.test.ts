import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { silent } from '../../base/events';
import { runTool } from '../../base/process/tools';
import { configure } from '../../machine/live/configure';
import { currentGeneration } from '../../store/generations';
import { withPins } from '../../store/locking';
import { provideTools } from '../../system/run/tools';
import { fails, scratch, TestRoot, tool } from '../support/cli';
import { rootWith } from '../support/debs';
import { addPackage } from '../support/packages';
import '../support/trixie';

function system(text) {
  const file = join(scratch(), 'system.toml');
  writeFileSync(file, text);
  return file;
}

t.test('a folder and a container image run with no daemon', async (t) => {
  const root = await rootWith('jq', 'dash', 'coreutils');
  const out = scratch();
  const file = system('packages = ["jq", "dash", "coreutils"]\n[system]\nhostname = "box"\n[system.etc]\nmotd = "hi"');
  const runsIn = (folder) =>
    tool(['bwrap', '--bind', folder, '/', '/bin/sh', '-c', 'jq -n 1; /ro/bin/jq -n 2; cat /etc/hostname /etc/motd']);
  await root.ok('pack', file, '--format', 'dir', '-o', join(out, 'dir'));
  t.equal(runsIn(join(out, 'dir')), '1\n2\nbox\nhi');
  fails(t, await root.try(['pack', file, '--format', 'dir', '-o', out]), /it exists, and is not an empty folder/);

  await root.ok('pack', file, '--format', 'oci', '-o', join(out, 'image.tar'));
  tool(['skopeo', '--insecure-policy', 'copy', `oci-archive:${out}/image.tar`, `dir:${out}/copied`]);
  const [layer] = JSON.parse(readFileSync(join(out, 'copied/manifest.json'), 'utf8')).layers;
  const unpacked = scratch();
  tool(['tar', '-xf', join(out, 'copied', layer.digest.slice(7)), '-C', unpacked]);
  t.equal(runsIn(unpacked), '1\n2\nbox\nhi');
});

t.test('faults in the settings are named, and leave no output', async (t) => {
  for (const [text, message] of [
    ['[system.users.a]\npassword-hash = "hunter2"', /:2: system\.users\.a\.password-hash must be a hash/],
    ['[system.etc]\n"../x" = ""', /:2: system\.etc\.\.\.\/x is not a valid name/],
    ['[system]\nservices = ["absent"]', /no package has the service absent\.service/],
    ['[system]\ntimezone = "Mars/Olympus"', /no package has the time zone/],
    ['[system.users.a]\ngroups = ["wheel"]', /the group wheel, which no package declares/],
  ]) {
    const out = scratch();
    fails(t, await new TestRoot().try(['pack', system(text), '--format', 'dir', '-o', join(out, 'dir')]), message);
    t.same(readdirSync(out), []);
  }
});

t.test('/etc and accounts follow the generation, and edits stay', async (t) => {
  const root = new TestRoot();
  const etc = (name) => join(root.path, 'etc', name);
  const read = (name) => (existsSync(etc(name)) ? readFileSync(etc(name), 'utf8') : undefined);
  const switchTo = async (version, names, users) => {
    const files = {
      ...Object.fromEntries(names.map((name) => [`etc/${name}`, name === 'same' ? 'same' : version])),
      'out/lib/sysusers.d/a.conf': 'u svc - "A service"\ng staff 50',
    };
    await addPackage(root, { name: 'app', version, files });
    await root.ok('apply', system(`packages = ["app=${version}"]\n${users}`));
    const warnings = [];
    await configure(root, currentGeneration(root), {
      derived: [],
      durable: false,
      report: ({ message }) => warnings.push(message),
    });
    return warnings;
  };
  await addPackage(root, { name: 'early', files: { 'etc/early': '' } });
  await root.ok('install', 'early');
  t.same(readdirSync(join(root.path, 'etc')), ['ropkg'], 'on a root that pack did not make, nothing is touched');

  await switchTo(
    '1',
    ['plain', 'edited', 'same', 'dropped', 'dropped-edited'],
    '[system.users.ada]\npassword-hash = "$6$one"\ngroups = ["staff"]\n[system.users.old]',
  );
  t.equal(
    read('passwd'),
    'root:x:0:0:root:/root:/bin/sh\nsvc:x:999:999:A service:/:/usr/sbin/nologin\nada:x:1000:1000::/home/ada:/bin/bash\nold:x:1001:1001::/home/old:/bin/bash\n',
  );
  t.match(read('group'), /^staff:x:50:ada$/m);
  t.equal(statSync(etc('shadow')).mode & 0o007, 0);
  for (const name of ['edited', 'dropped-edited']) writeFileSync(etc(name), 'mine');
  rmSync(etc('same'));
  writeFileSync(etc('shadow'), read('shadow').replace('$6$one', '$6$changed'));

  t.same(await switchTo('2', ['plain', 'edited', 'same'], '[system.users.ada]\npassword-hash = "$6$one"'), [
    'kept your /etc/edited; the new default is beside it, as edited.ropkg-new',
  ]);
  t.same(['plain', 'edited', 'edited.ropkg-new', 'same', 'dropped', 'dropped-edited'].map(read), [
    '2',
    'mine',
    '2',
    undefined,
    undefined,
    'mine',
  ]);
  t.match(read('shadow'), /^ada:\$6\$changed:.*^old:!:/ms);
  t.match(read('group'), /^staff:x:50:$/m);
});

t.test('a tool that the host lacks comes through the store, and is not selected', async (t) => {
  const root = new TestRoot((await rootWith('jq')).path);
  const bin = scratch();
  for (const path of [process.execPath, '/usr/bin/bwrap']) tool(['ln', '-s', path, bin]);
  for (const name of ['apt-get', 'apt-cache', 'apt-config', 'dpkg']) tool(['ln', '-s', `/usr/bin/${name}`, bin]);
  const before = await root.listed();
  const { PATH } = process.env;
  t.teardown(() => void Object.assign(process.env, { PATH }));
  process.env.PATH = bin;
  await withPins(root, async (pins) => {
    await provideTools({ root, report: silent }, ['mformat'], pins);
    t.match(await runTool('mformat', ['--version']), /GNU mtools/);
  });
  t.ok((await root.json('list', '--all')).some(({ name }) => name === 'mtools'));
  t.strictSame(await root.listed(), before);
});
