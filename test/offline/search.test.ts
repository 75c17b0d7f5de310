import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { plain } from '../../base/text/text';
import { cachedOrFetched } from '../../mirror/client/metadata-cache';
import { likelyLines, NameList, wordsOf } from '../../mirror/format/name-search';
import { refOf } from '../../mirror/format/schema';
import { aptSources } from '../support/apt-sources';
import { fails, scratch, TestRoot } from '../support/cli';
import { HOSTILE, sampleRoot } from '../support/exported';
import { serveFolder } from '../support/server';

Object.assign(process.env, aptSources());

t.test('search and provides, from a static mirror', async (t) => {
  const source = await sampleRoot();
  const { folder, key } = await source.mirror();
  const root = new TestRoot();
  const server = await serveFolder(t, folder);
  await root.ok('repo', 'add', 'main', server.url, '--key', key);
  await root.ok('install', 'json');
  const { extras, groups } = JSON.parse(readFileSync(join(folder, 'index'), 'utf8').split('\n')[4]);
  const indexes = [...Object.values(extras), groups.files].map(({ sha256 }) => `/meta/${sha256}`);
  t.same(
    server.log.filter(({ path }) => indexes.includes(path)),
    [],
    'an install fetches none of their indexes',
  );

  const found = async (from, ...args) => (await from.json(...args)).map(({ name, version }) => `${name} ${version}`);
  const cases = [
    [
      ['search', 'Json'],
      ['json 1.0', 'json++ 1:1.10', 'libjson 1.0'],
    ],
    [['search', 'text', 'parses'], ['libjson 1.0']],
    [['search', 'n++'], ['json++ 1:1.10']],
    [['search', '.*'], []],
    [['search', 'amd64'], []],
    [
      ['provides', 'jt'],
      ['json++ 1:1.10', 'json++ 1.9'],
    ],
    [
      ['provides', '/bin/jt'],
      ['json++ 1:1.10', 'json++ 1.9'],
    ],
    [['provides', 'json/json.h'], ['libjson 1.0']],
    [['provides', '/ro/include/json/json.h'], ['libjson 1.0']],
    [['provides', '/usr/include/json.h'], []],
  ];
  for (const [args, expected] of cases)
    t.same([await found(root, ...args), await found(source, ...args)], [expected, expected], args.join(' '));
  t.match(await root.ok('search', 'plain'), /^json +1\.0 +main +the plain one \[installed\]\n$/);
  t.equal(await root.ok('search', 'odd'), `odd  1.0  main  ${plain(HOSTILE)}\n`);
  t.equal(await root.ok('provides', HOSTILE), `odd  1.0  main  /usr/share/${plain(HOSTILE)}\n`);
  t.match(plain(HOSTILE), /^[ -~]+$/);
  fails(t, await root.try(['provides', 'nothing']), /found no package that has nothing/);
  fails(t, await root.try(['search', ' ']), /nothing to search for/, 2);
  fails(t, await root.try(['run', 'jt']), /hint: the package json\+\+ has it/);

  for (const path of indexes) appendFileSync(join(folder, path), 'x');
  for (const verb of ['search', 'provides']) fails(t, await root.try([verb, 'jt']), /is longer than the \d+ bytes/);
});

t.test('passing over unlikely lines changes no result', async (t) => {
  const names = 'json\tamd64\t1\tJSON, json\nzoë\tamd64\t1\tÜber café\ng++\tamd64\t1\tA compiler for Json\n';
  const found = (text, words) => {
    const list = new NameList(Buffer.from(text));
    return list
      .search(words)
      .slice()
      .map((match) => list.at(match).name);
  };
  for (const [text, expected] of [
    ['JSON', ['json', 'g++']],
    ['über', ['zoë']],
    ['CAFÉ ë', ['zoë']],
    ['++ json', ['g++']],
    ['amd64', []],
  ])
    t.same(found(likelyLines(Buffer.from(names), wordsOf(text)), wordsOf(text)), expected, text);
});

t.test('a kept list is fetched again if it is damaged or out of date', async (t) => {
  const path = join(scratch(), 'extras/names');
  const read = async (packed, fetched) =>
    String(await cachedOrFetched(path, refOf(Buffer.from(packed)), async () => Buffer.from(fetched)));
  t.equal(await read('a', 'first'), 'first');
  t.equal(await read('a', 'second'), 'first');
  appendFileSync(path, 'x');
  t.equal(await read('a', 'third'), 'third');
  t.equal(await read('b', 'fourth'), 'fourth');
});
