/** A change to a file that a person keeps alters what was meant, and nothing else about the file. */
import { chmodSync, chownSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { encodeLike, rewriteTyped } from '../../base/fs/rewrite';
import { addTable, changeList, checkedEdit, dropTable } from '../../base/toml/edits';
import { TomlFile } from '../../base/toml/read';
import { fails, scratch, TestRoot } from '../support/cli';
import { makeDeb, offlineRoot } from '../support/debs';

const file = (text) => new TomlFile('f.toml', text);
const ownerOf = (path) => {
  const { uid, gid, mode } = statSync(path);
  return `${uid}:${gid} ${(mode & 0o7777).toString(8)}`;
};

t.test('a table is added to every spelling of its parent, and can be removed again', async (t) => {
  const header = '\n[r.x]\nu = 1\n';
  const rows = [
    ...['[r.a]\nu = 2\n', '[r]\na = { u = 2 }\n', '[r]\na.u = 2\n', 'r.a.u = 2 # why\n', `"r" . 'a' = { u = 2 }\n`].map(
      (before) => ({ before, after: before + header }),
    ),
    { before: 'r = { a.u = 2 }\n\n\n', after: 'r = { a.u = 2, x = { u = 1 } }\n\n\n', undoes: true },
    { before: 'r = {} # none\n', after: 'r = { x = { u = 1 } } # none\n' },
    { before: 'r = { a = { u = 2 } }\n', after: 'r = { a = { u = 2 }, x = { u = 1 } }\n', undoes: true },
    { before: '"\\u0072" = {a.u=2,}\n[t]\n', after: '"\\u0072" = {a.u=2, x = { u = 1 },}\n[t]\n', undoes: true },
    { before: 'r = { a.u = [\n 2,\n] }\n', after: 'r = { a.u = [\n 2,\n], x = { u = 1 } }\n', undoes: true },
    { before: 'r = {\n\ta.u = 2 # why\n}\n', after: 'r = {\n\ta.u = 2, # why\n\tx = { u = 1 },\n}\n' },
    { before: 'r = { # none\n}\n', after: 'r = { # none\n  x = { u = 1 },\n}\n', undoes: true },
  ];
  for (const { before, after, undoes = false } of rows) {
    t.equal(addTable(file(before), 'r', 'x', { u: 1 }).text, after, JSON.stringify(before));
    const dropped = dropTable(file(after), 'r', 'x');
    t.same(dropped.value, file(before).value);
    if (undoes) t.equal(dropped.text, before);
  }
});

t.test('lists keep their spelling and their comments', async (t) => {
  const tables = '[[p]]\nn = "a"\n\n# the second\n[["p"]]\nn = "b"\n';
  const rows = [
    { before: tables, add: ['x'], after: `${tables}\n[[p]]\nn = "x"\n` },
    { before: tables, remove: [0], after: '\n# the second\n[["p"]]\nn = "b"\n' },
    { before: tables, remove: [0, 1], after: '\n# the second\n' },
    { before: 'p = [\n  "a"\n  # about b\n  , "b"\n]\n', remove: [0], after: 'p = [\n  # about b\n  "b"\n]\n' },
    { before: 'p = [\n  "a" # x\u2028y\n  ,\n]\n', add: ['x'], after: 'p = [\n  "a" # x\u2028y\n  ,\n  "x",\n]\n' },
  ];
  for (const { before, add = [], remove = [], after } of rows) {
    const changed = changeList(file(before), ['p'], { add, remove: new Set(remove), asTable: (n) => ({ n }) });
    t.equal(changed.text, after);
  }
});

t.test('a list inside a table is changed however the table is written', async (t) => {
  const rows = [
    { before: '[d]\ns = 1 # c\n\n[e]\n', add: ['x'], after: '[d]\ns = 1 # c\np = [\n  "x",\n]\n\n[e]\n' },
    { before: '[d]', add: ['x'], after: '[d]\np = [\n  "x",\n]' },
    { before: 'd.s = 1\n[e]\n', add: ['x'], after: 'd.s = 1\nd.p = [\n  "x",\n]\n[e]\n' },
    { before: 'd = { s = 1 }\n', add: ['x'], after: 'd = { s = 1, p = ["x"] }\n' },
    { before: 'd = { p = ["a", "b"] }\n', remove: [0], add: ['x'], after: 'd = { p = ["b", "x"] }\n' },
    { before: 'p = ["a"]\n[d]\np = [\n  "a", # c\n]\n', remove: [0], after: 'p = ["a"]\n[d]\np = [\n]\n' },
    { before: '[d]\np = []\n', add: ['x'], after: '[d]\np = [\n  "x",\n]\n' },
    { before: '[[d.p]]\nn = "a"\n', add: ['x'], after: '[[d.p]]\nn = "a"\n\n[[d.p]]\nn = "x"\n' },
    { before: '[d]\ns = 1\n[[d.p]]\nn = "a"\n', remove: [0], after: '[d]\ns = 1\n' },
  ];
  for (const { before, add = [], remove = [], after } of rows) {
    const changed = changeList(file(before), ['d', 'p'], { add, remove: new Set(remove), asTable: (n) => ({ n }) });
    t.equal(changed.text, after);
  }
});

t.test('an edit that means something else is refused', async (t) => {
  for (const text of ['a = 1\np = ["x"', 'a = 1\np = ["y"]', 'a = 2\np = ["x"]', '[a]\np = ["x"]'])
    t.throws(() => checkedEdit(file('a = 1\np = []'), text, 'p', ['x']), /f.toml:2: cannot change p: the result/);
});

t.test('each line keeps its own ending', async (t) => {
  const rows = [
    { original: 'a\r\nb\nc\r\n', text: 'a\nb\nx\nc\n', saved: 'a\r\nb\nx\r\nc\r\n' },
    { original: 'a\nb\r\n\r\nc\n', text: 'a\n\nc\n', saved: 'a\n\r\nc\n' },
    { original: 'a\nb\r\nc\n', text: 'a\nB\nc\n', saved: 'a\nB\r\nc\n' },
    { original: 'a\rb', text: 'a\nx\nb', saved: 'a\rx\rb' },
  ];
  for (const { original, text, saved } of rows) t.equal(encodeLike(Buffer.from(original), text).toString(), saved);
});

t.test('a file that changed since it was read is left alone', async (t) => {
  const path = join(scratch(), 'f.toml');
  writeFileSync(path, 'theirs');
  t.throws(() => rewriteTyped(path, 'old', 'ours'), /was edited while this command ran/);
  t.equal(readFileSync(path, 'utf8'), 'theirs');
});

t.test('another user who may write a file edits it without taking it over', async (t) => {
  const folder = scratch();
  const path = join(folder, 'f.toml');
  writeFileSync(path, 'a = 1\n');
  chownSync(path, 4242, 4243);
  chmodSync(path, 0o666);
  chmodSync(folder, 0o777);
  process.seteuid(4244);
  try {
    rewriteTyped(path, 'a = 1\n', 'a = 1234\n');
    rewriteTyped(path, 'a = 1234\n', 'a = 2\n');
  } finally {
    process.seteuid(0);
  }
  t.same([readFileSync(path, 'utf8'), ownerOf(path)], ['a = 2\n', '4242:4243 666']);
});

t.test('repo add and remove keep the encoding, and an inline table', async (t) => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const encodings = {
    'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
    'UTF-16LE with a mark and CRLF': (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
    'UTF-16BE without a mark': (text) => utf16(text).swap16(),
  };
  // In UTF-16, one byte of č is that of a carriage return.
  const before = '# č 🙂\nrepositories = { a = { urls = ["/a"], allow-unsigned = true } }\n';
  const after = before.replace('} }', '}, x = { urls = ["/x/"], allow-unsigned = true } }');
  for (const [name, encode] of Object.entries(encodings)) {
    const root = new TestRoot();
    mkdirSync(root.config, { recursive: true });
    writeFileSync(root.systemFile, encode(before));
    await root.ok('repo', 'add', 'x', '/x', '--allow-unsigned');
    t.same(readFileSync(root.systemFile), encode(after), name);
    await root.ok('repo', 'remove', 'x');
    t.same(readFileSync(root.systemFile), encode(before), name);
  }
});

t.test('an import keeps the owner, group and mode of system.toml and its lock', async (t) => {
  const root = offlineRoot();
  const first = makeDeb({ name: 'first' });
  const second = makeDeb({ name: 'second' });
  await root.ok('import', first);
  writeFileSync(root.systemFile, `[[debian]]\nname = "${first}"\n`);
  const paths = [root.systemFile, join(root.config, 'system.lock')];
  for (const path of paths) {
    chownSync(path, 4242, 4243);
    chmodSync(path, 0o660);
  }
  await root.ok('import', second);
  t.same(paths.map(ownerOf), ['4242:4243 660', '4242:4243 660']);
  t.equal(readFileSync(root.systemFile, 'utf8'), `[[debian]]\nname = "${first}"\n\n[[debian]]\nname = "${second}"\n`);
});

t.test('conflict markers in TOML give the line and the way out', async (t) => {
  const root = new TestRoot();
  mkdirSync(root.config, { recursive: true });
  writeFileSync(root.systemFile, 'packages = [\n<<<<<<< HEAD\n  "a",\n=======\n  "b",\n>>>>>>> other\n]\n');
  fails(t, await root.try(['repo', 'list']), /system.toml:2: a merge left conflict markers.*\n.*delete those that/);
  writeFileSync(root.systemFile, readFileSync(root.systemFile, 'utf8').replace(/^[<=>]{7}.*\n/gm, ''));
  t.same(await root.json('repo', 'list'), []);
});
