import { readdirSync, readFileSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { openDatabase } from '../../base/sqlite';
import { DirectClient } from '../../debian/archive/direct/client';
import { parseSources } from '../../debian/archive/source-list';
import { AptIndex } from '../../debian/index/apt-index';
import { withCachedContents, withContents } from '../../debian/index/contents';
import { ContentsIndex, ContentsWriter } from '../../debian/index/contents-database';
import { HOST_ARCH } from '../../store/names';
import { writeIndexes } from '../support/apt-sources';
import { scratch } from '../support/cli';

const PACKAGES_FILE = 'packages-3.sqlite';
const CONTENTS_FILE = 'contents-3.sqlite';
const NAMES = Array.from({ length: 160 }, (_, n) => `p${n}`);
const archive = scratch();
const line = writeIndexes(
  archive,
  NAMES.map((name) => ({
    Package: name,
    Provides: `virtual-${name}`,
    files: [`usr/bin/${name}`, `a/${sha256(name)}`],
  })),
);

async function newCache() {
  const sources = parseSources(line, 'test', HOST_ARCH);
  const client = new DirectClient(scratch(), HOST_ARCH, { sources, keyrings: () => [], advice: '' });
  (await openIndex(client)).close();
  return client;
}

const openIndex = (client) => AptIndex.open(client, { refresh: false, strict: true, report() {} });
const ask = (client, use) => withContents(client, { report() {}, onLack: (cause) => t.fail(String(cause)) }, use);

function change(path, edit) {
  const bytes = readFileSync(path);
  edit(bytes);
  writeFileSync(path, bytes);
}

/** As a disk's own faults do, this leaves the file's time as it was. Such damage shows only when a query meets it. */
const unseen = (harm) => (path) => {
  const { atime, mtime } = statSync(path);
  harm(path);
  utimesSync(path, atime, mtime);
};
const inDatabase = (sql) => unseen((path) => openDatabase(path).exec(sql).close());
const HARMS = {
  deleted: (path) => rmSync(path),
  empty: unseen((path) => truncateSync(path, 0)),
  'cut in half': unseen((path) => truncateSync(path, statSync(path).size / 2)),
  'no database': unseen((path) => writeFileSync(path, 'text '.repeat(9000))),
  'zeroed after its first pages': unseen((path) => change(path, (bytes) => bytes.fill(0, 2 * bytes.readUInt16BE(16)))),
  'written to': (path) => change(path, (bytes) => bytes.write('q', bytes.lastIndexOf('p150'))),
  'made from other lists': inDatabase("UPDATE edition SET name = 'other'"),
};

const PACKAGES_HARMS = {
  ...HARMS,
  'without a table': inDatabase('DROP TABLE provides'),
  'wrong in a stanza': unseen((path) => change(path, (bytes) => bytes.write('q', bytes.indexOf('p150\nVersion')))),
};
for (const [title, harm] of Object.entries(PACKAGES_HARMS))
  t.test(`an index of packages that is ${title} is made again`, async (t) => {
    const client = await newCache();
    const path = join(client.folder, PACKAGES_FILE);
    const inodeAfterQueries = () => {
      const index = AptIndex.openCurrent(client);
      const [first] = index.named('p0');
      const found = NAMES.flatMap((name) => [...index.named(name), ...index.providing(`virtual-${name}`)]);
      t.equal(found.map(({ name }) => name).join(), NAMES.map((name) => [name, name]).join());
      t.equal(found[1], first, 'a package stays one object');
      index.close();
      return statSync(path).ino;
    };
    harm(path);
    t.equal(inodeAfterQueries(), inodeAfterQueries(), 'only once');
  });

const CONTENTS_HARMS = {
  ...HARMS,
  'wrong in a program': inDatabase("UPDATE programs SET package = 'q' WHERE name = 'p150'"),
  'without a block': inDatabase('DELETE FROM blocks'),
  'wrong in a block': inDatabase('UPDATE blocks SET lines = zeroblob(100)'),
  'wrong in its filters': inDatabase('UPDATE filters SET bits = zeroblob(4)'),
  'wrong in a type': inDatabase('UPDATE filters SET bits = 1'),
};
for (const [title, harm] of Object.entries(CONTENTS_HARMS))
  t.test(`an index of files that is ${title} is made again`, async (t) => {
    const client = await newCache();
    const question = (contents) => contents && [contents.programsStartingWith('p'), contents.files(sha256('p150'))];
    const expected = await ask(client, question);
    t.strictSame([expected[0].length, expected[1]], [160, [{ name: 'p150', path: `/a/${sha256('p150')}` }]]);
    harm(join(client.folder, CONTENTS_FILE));
    t.equal(withCachedContents(client, question), undefined, 'a hint goes without it');
    t.equal(JSON.stringify(await ask(client, question)), JSON.stringify(expected));
    t.equal(JSON.stringify(withCachedContents(client, question)), JSON.stringify(expected));
  });

t.test('damaged stamps and a damaged list of names are made again', async (t) => {
  const client = await newCache();
  const answers = async () => {
    const index = await openIndex(client);
    const names = index.nameList().toString();
    index.close();
    return [names, await ask(client, (contents) => contents.commandsOf('p7'))];
  };
  const expected = await answers();
  t.strictSame([expected[0].split('\n')[7], expected[1]], [`p7\t${HOST_ARCH}\t1.0\ta sample`, ['/usr/bin/p7']]);
  for (const name of ['names-2', 'stamp', 'contents-3.stamp']) {
    change(join(client.folder, name), (bytes) => bytes.fill('"', bytes.length >> 1, (bytes.length >> 1) + 3));
    t.strictSame(await answers(), expected, name);
  }
});

t.test("earlier releases' indexes and abandoned files are deleted, and a file being written is not", async (t) => {
  const client = await newCache();
  const old = ['packages-1.sqlite', 'packages-2', 'names-1', 'contents-1.sqlite', 'contents-2', 'contents-2.stamp'];
  for (const name of [...old, '.killed.tmp', '.growing.tmp']) writeFileSync(join(client.folder, name), 'old');
  utimesSync(join(client.folder, '.killed.tmp'), 1, 1);
  writeFileSync(join(client.folder, 'stamp'), [client.stamp, '[]', '{}', 'null'].join('\0'));
  rmSync(join(client.folder, PACKAGES_FILE));
  (await openIndex(client)).close();
  t.strictSame(readdirSync(client.folder).sort(), ['.growing.tmp', 'lists', 'lock', PACKAGES_FILE, 'stamp']);
});

async function* inChunks(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

async function indexOf(t, ...texts) {
  const path = join(scratch(), 'index');
  const writer = new ContentsWriter(path);
  await Promise.all(texts.map((text) => writer.add(text)));
  writer.finish('test');
  const index = new ContentsIndex(path, 'test');
  t.teardown(() => index.close());
  return index;
}

t.test('files are found in every block, however the text arrives', async (t) => {
  const pathOf = (n) => `usr/share/d${n % 97}/file-${n}`;
  const lines = Array.from({ length: 40_000 }, (_, n) => `${pathOf(n)}\ta/p${n},non-free/b/q`);
  const first = inChunks(Buffer.from(lines.slice(0, 20_000).join('\n')), 50_001);
  const second = inChunks(Buffer.from(lines.slice(20_000).join('\n')), 2 ** 20);
  const index = await indexOf(t, first, second);
  const samples = [...Array.from({ length: 40 }, (_, n) => n * 1001), 19_999, 39_999];
  for (const wanted of [(n) => `/${pathOf(n)}`, (n) => `file-${n}`])
    t.strictSame(
      samples.map((n) => index.files(wanted(n))),
      samples.map((n) => [`p${n}`, 'q'].map((name) => ({ name, path: `/${pathOf(n)}` }))),
    );
});

t.test('odd lines and odd questions', async (t) => {
  const text =
    "\n \n/\nlone\n/ a/slash\ntop   a/top\nbin/% a/percent\nbin/ü' a/quote\nbin/a b a/blank\nopt/games/x a/game\n";
  const index = await indexOf(t, inChunks(Buffer.from(text), 3));
  const owners = (files) => files.map(({ name }) => name);
  const rows = { top: ['top'], '/top': ['top'], '/usr/bin/a b': ['blank'], "ü'": ['quote'], lone: [], '': [], '/': [] };
  for (const [wanted, expected] of Object.entries(rows)) t.strictSame(owners(index.files(wanted)), expected, wanted);
  t.strictSame(owners(index.programsStartingWith('')), ['percent', 'quote']);
  t.strictSame(owners(index.programsStartingWith('%')), ['percent']);
  t.strictSame(owners(index.programsStartingWith('ü')), ['quote']);
  t.strictSame((await indexOf(t)).files('top'), []);
  await t.rejects(indexOf(t, inChunks(Buffer.alloc(2 ** 21, 'x'), 50_001)), /line of more than 1 MiB/);
});
