import { readFileSync } from 'node:fs';
import t from 'tap';
import { hasFields } from '../support/assert';
import { execute, TestRoot } from '../support/cli';
import { rootWith } from '../support/debs';
import { namespaceWithRo } from '../support/namespaces';
import { addPackage, noise } from '../support/packages';
import { seeded } from '../support/random';
import '../support/trixie';

t.test('16 processes install overlapping sets while gc runs and programs read from /ro', async (t) => {
  const random = seeded();
  const source = new TestRoot();
  const root = await rootWith('jq');
  const libraries = [];
  for (let i = 0; i < 12; i++)
    libraries.push(await addPackage(source, { name: `lib${i}`, files: { 'out/share/data': noise(400_000, i) } }));
  const apps = Array.from({ length: 24 }, (_, i) => `app${i}`);
  for (const name of apps) await addPackage(source, { name, needs: [0, 1, 2, 3].map(() => random.pick(libraries)) });
  const server = await source.serve(t, ['export', '--listen', '0']);
  await root.ok('repo', 'add', 'main', server.at, '--key', await source.key());
  root.prefix = await namespaceWithRo(t);
  const daemon = await root.serve(t, ['mount', '/ro']);

  let busy = true;
  const results = [];
  const repeat = async (step) => {
    do results.push(await step());
    while (busy);
  };
  const background = [
    repeat(() => root.try(['gc', '--keep', '0'])),
    repeat(() =>
      execute([...root.prefix, 'sh', '-ec', '/ro/bin/jq -n 1; cat /ro/bin/* /ro/share/doc/jq/copyright >/dev/null']),
    ),
    repeat(() => root.try(['run', 'jq', '-n', '1'])),
  ];
  const sets = Array.from({ length: 16 }, (_, i) => [0, 1, 8].map((step) => apps[i + step]));
  await Promise.all(
    sets.map(async (set) => {
      for (const some of [set.slice(0, 2), set.slice(1)])
        results.push(await root.try(['install', ...some]), await execute([...root.prefix, `/ro/bin/${some[1]}`]));
    }),
  );
  busy = false;
  await Promise.all(background);

  t.same(
    results.filter(({ status, stderr }) => status !== 0 || stderr.replace(/^Waiting for .* locked by .*\n/gm, '')),
    [],
  );
  t.same((await root.json('list', '--asked')).map(({ name }) => name).sort(), [...apps, 'jq'].sort());
  t.equal(readFileSync(root.systemFile, 'utf8').match(/"app\d+"/g).length, apps.length);
  hasFields(t, await root.json('verify'), { ok: true });
  t.equal((await daemon.stop()).stderr, '');
});
