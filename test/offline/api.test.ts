import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { apiCompare } from 'api-smart-diff';
import createClient from 'openapi-fetch';
import t from 'tap';
import { removeFile } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { describeApi } from '../../mirror/web/api';
import { hasFields } from '../support/assert';
import { execute, scratch, tool } from '../support/cli';
import { HOSTILE, sampleServer } from '../support/exported';
import { addPackage } from '../support/packages';

const committed = JSON.parse(readFileSync(ownFile('docs/openapi.json'), 'utf8'));
const current = () => JSON.parse(JSON.stringify(describeApi()));
const breaks = (after) =>
  apiCompare(structuredClone(committed), after)
    .diffs.filter(({ type }) => type === 'breaking')
    .map(({ path }) => path.join('.'));

t.test('the API breaks no client of the committed description', async (t) => {
  t.same(breaks(current()), []);
  const damages = {
    'a route goes': (api) => delete api.paths['/api/v1/search'],
    'a field goes': ({ components: { schemas } }) => {
      delete schemas.Release.properties.size;
      schemas.Release.required = schemas.Release.required.filter((name) => name !== 'size');
    },
    'a type changes': (api) => (api.components.schemas.Release.properties.size.type = 'string'),
    'a parameter is required': (api) => (api.paths['/api/v1/changes'].get.parameters.at(-1).required = true),
  };
  for (const [name, damage] of Object.entries(damages)) {
    const api = current();
    damage(api);
    t.not(breaks(api).length, 0, `the check notices if ${name}`);
  }
});

t.test('the committed description is current', async (t) => {
  t.strictSame(current(), committed, 'run `make openapi`');
});

t.test('a generated client', async (t) => {
  const { root, server } = await sampleServer(t);
  const served = await (await fetch(`${server.at}/openapi.json`)).json();
  hasFields(t, served, { openapi: '3.1.0' });
  t.strictSame(served, current());

  // openapi-typescript makes the client's types, and the compiler holds each call below against them.
  const folder = scratch();
  writeFileSync(join(folder, 'api.json'), JSON.stringify(served));
  tool([ownFile('node_modules/.bin/openapi-typescript'), 'api.json', '-o', 'api.d.ts'], { cwd: folder });
  const client = createClient({ baseUrl: server.at });
  const calls = [];
  const ask = async (path, params = {}) => {
    const { data, error, response } = await client.GET(`/api/v1/${path}`, { params });
    const call = `await client.GET('/api/v1/${path}', { params: ${JSON.stringify(params)} })`;
    if (data) calls.push(`{ let { data } = ${call}; data = ${JSON.stringify(data)}; }`);
    return data ?? { status: response.status, ...error.error };
  };
  const names = ({ items }) => items.map(({ name }) => name);

  hasFields(t, await ask('repository'), { key: await root.key(), serial: 1, packages: 6 });
  t.same(names(await ask('search', { query: { q: 'JSON' } })), ['json', 'json++', 'libjson']);
  hasFields(t, await ask('search', { query: { limit: 2, offset: 2 } }), {
    total: 5,
    offset: 2,
    next: 4,
    items: [{ name: 'libbase' }, { name: 'libjson' }],
  });
  hasFields(t, await ask('search', { query: { offset: 4 } }), { next: null, items: [{ summary: HOSTILE }] });
  const tool2 = await ask('packages/{name}', { path: { name: 'json++' } });
  hasFields(t, tool2, {
    version: '1:1.10',
    install: 'json++',
    versions: [{ version: '1:1.10' }, { version: '1.9' }],
    closure: [{ name: 'json++' }, { name: 'libbase' }, { name: 'libjson' }],
    commands: ['jt'],
  });
  hasFields(t, await ask('packages/{name}', { path: { name: tool2.versions[1].fullName } }), { install: 'json++=1.9' });
  t.same((await ask('packages/{name}/files', { path: { name: 'libjson' } })).items, ['/usr/include/json/json.h']);
  t.same(names(await ask('packages/{name}/dependents', { path: { name: 'libbase' } })), [
    'json++',
    'json++',
    'libjson',
  ]);
  t.same(names(await ask('provides', { query: { path: '/usr/lib/libbase.so.1' } })), ['libbase']);
  hasFields(t, (await ask('provides', { query: { path: 'jt' } })).items, [
    { version: '1:1.10', path: '/usr/bin/jt' },
    { version: '1.9' },
  ]);
  t.same(names(await ask('outdated')), ['json', 'fresh']);

  await addPackage(root, { name: 'json', version: '2.0' });
  await addPackage(root, { name: 'new' });
  removeFile(root.manifest((await ask('packages/{name}', { path: { name: 'odd' } })).fullName));
  const kinds = ({ items }) => items.map(({ name, kind }) => `${name} ${kind}`);
  t.same(kinds(await ask('changes')), ['odd removed']);
  t.same(kinds(await ask('changes', { query: { from: 1 } })), ['json changed', 'new added', 'odd removed']);
  hasFields(t, await ask('changes', { query: { to: 1, limit: 1 } }), { from: 0, total: 5, next: 1 });

  const refusals = [
    ['search', { query: { limit: 1001 } }, 400, 'limit must be at most 1000'],
    ['search', { query: { offset: 'x' } }, 400, 'offset must be a whole number'],
    ['search', { query: { q: 'x'.repeat(201) } }, 400, 'q may have at most 200 characters'],
    ['provides', {}, 400, 'path is required'],
    ['provides', { query: { path: '/' } }, 400, '"/" is not the path or name of a file'],
    ['changes', { query: { from: 9 } }, 404, /^serial 9 is not one of the 3 /],
    ['packages/{name}', { path: { name: 'constructor' } }, 404, 'this repository has no package constructor'],
    ['nothing', {}, 404, 'there is nothing at this address'],
  ];
  for (const [path, params, status, message] of refusals)
    hasFields(t, await ask(path, params), { status, message }, String(message));

  const head = `import createClient from '${ownFile('node_modules/openapi-fetch/dist/index.mjs')}';
    import type { paths } from './api';
    const client = createClient<paths>();`;
  writeFileSync(join(folder, 'calls.ts'), [head, ...calls].join('\n'));
  const flags = '--noEmit --strict --skipLibCheck --target es2022 --module preserve calls.ts'.split(' ');
  hasFields(t, await execute([ownFile('node_modules/typescript-native/bin/tsc'), ...flags], { cwd: folder }), {
    status: 0,
    stdout: /^$/,
  });
});
