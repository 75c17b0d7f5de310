import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { execute, scratch, TestRoot } from '../support/cli';
import { sampleRoot } from '../support/exported';

const { openStore, RopkgError } = require(ownFile('dist/library.js'));

t.test('the library', async (t) => {
  const { folder: url, key } = await (await sampleRoot()).mirror();
  const example = (name) =>
    execute([process.execPath, ownFile('examples/install-and-mount.mjs'), scratch(), url, key, name]);
  hasFields(t, await example('json++'), {
    status: 0,
    stdout: 'generation 1 adds json++, libbase, libjson\njson++ has jt\n',
  });
  hasFields(t, await example('absent'), { status: 1, stderr: /^not-found: cannot install absent/ });

  const root = new TestRoot();
  const events = new Set();
  const store = openStore({ root: root.path, onProgress: ({ type }) => events.add(type) });
  const repository = { url, key };
  hasFields(t, await store.install(['json'], { repository, dryRun: true }), { added: [{ name: 'json' }] });
  t.same(store.list(), []);
  await Promise.all([['json'], ['json++=1.9']].map((names) => store.install(names, { repository })));
  hasFields(t, await store.install(['json++'], { repository }), {
    generation: 3,
    changed: [{ to: { version: '1:1.10' } }],
  });
  hasFields(t, await store.remove(['json']), { removed: [{ name: 'json' }] });
  hasFields(t, await store.rollback(), { generation: 3, added: [{ name: 'json' }] });
  t.same(
    store.list().map(({ name, version }) => `${name} ${version}`),
    await root.listed(),
  );
  t.same([...events], ['phase', 'advance', 'done']);

  await t.rejects(store.install(['json'], { repository: { url } }), { code: 'usage', message: /key or allowUnsigned/ });
  await t.rejects(store.install(['json'], { repository: { url, key, token: 'a\r\nb: c' } }), { code: 'invalid' });
  await t.rejects(store.install('json'), { code: 'usage' });
  const failure = await store.mount(root.systemFile).catch((error) => error);
  hasFields(t, [failure instanceof RopkgError, failure.message], [true, /system\.toml/]);
});

t.test('its types compile in another project', async (t) => {
  const cwd = scratch();
  symlinkSync(ownFile(), join(makeFolder(join(cwd, 'node_modules')), 'ropkg'));
  const use = "import { openStore } from 'ropkg';\nconst name: number = openStore().list()[0].name;";
  writeFileSync(join(cwd, 'use.mts'), use);
  const flags = '--noEmit --strict --module nodenext use.mts'.split(' ');
  const { stdout } = await execute([ownFile('node_modules/typescript-native/bin/tsc'), ...flags], { cwd });
  t.match(stdout, /^use\.mts\(2,7\): error TS2322: Type 'string' is not assignable to type 'number'\.\n$/);
});
