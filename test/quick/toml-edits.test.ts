/** Edits to TOML that people type: the exact text that results, which an independent parser must read as intended. */
import { parse } from 'smol-toml';
import t from 'tap';
import { setValue } from '../../base/toml/edits';
import { addToList, findList, removeItems } from '../../base/toml/lists';
import { lineOf, removeTable } from '../../base/toml/places';
import { TomlFile } from '../../base/toml/read';

/** Each row adds "x" to the list `p`, unless it gives other items. */
const ADDITIONS = [
  { before: '', after: 'p = [\n  "x",\n]\n' },
  { before: 'a = 1 # one\n\n[t]\n', after: 'a = 1 # one\np = [\n  "x",\n]\n\n[t]\n' },
  { before: 'a = 1', after: 'a = 1\np = [\n  "x",\n]' },
  { before: '[t]\np = ["a"]\n', after: 'p = [\n  "x",\n]\n[t]\np = ["a"]\n' },
  { before: 't.p = ["a"]\npp = []\n', after: 't.p = ["a"]\npp = []\np = [\n  "x",\n]\n' },
  { before: 't = { p = ["a"] }\n', after: 't = { p = ["a"] }\np = [\n  "x",\n]\n' },
  { before: 'p = []\n', after: 'p = [\n  "x",\n]\n' },
  { before: 'p = [ # none\n]\n', after: 'p = [ # none\n  "x",\n]\n' },
  { before: 'p = ["a"]\n', after: 'p = ["a", "x"]\n' },
  { before: 'p = ["a",] # note', after: 'p = ["a", "x"] # note' },
  { before: 'p=[ "a" ]\n', after: 'p=[ "a", "x"]\n' },
  { before: '"p" = ["a"]\n', after: '"p" = ["a", "x"]\n' },
  { before: "'p' = ['a']\n", after: `'p' = ['a', "x"]\n` },
  { before: '"\\u0070" = ["a"]\n', after: '"\\u0070" = ["a", "x"]\n' },
  { before: `"'p'" = ["a"]\n`, after: `"'p'" = ["a"]\np = [\n  "x",\n]\n` },
  { before: 'p = [\n    "a",\n]\n', after: 'p = [\n    "a",\n    "x",\n]\n' },
  { before: 'p = [\n\t"a" # why\n]\n', after: 'p = [\n\t"a", # why\n\t"x",\n]\n' },
  { before: 'p = [\n  "a" # one, two\n]\n', after: 'p = [\n  "a", # one, two\n  "x",\n]\n' },
  { before: 'p = [\n  "a" # why\n  ,\n]\n', after: 'p = [\n  "a" # why\n  ,\n  "x",\n]\n' },
  { before: 'p = [\n  "a",\n  # "b",\n]\n', after: 'p = [\n  "a",\n  # "b",\n  "x",\n]\n' },
  { before: 'p = [\n  "a"]\n', after: 'p = [\n  "a",\n  "x",\n]\n' },
  { before: 'p = [{ n = "a", l = [1, 2] }]\n', after: 'p = [{ n = "a", l = [1, 2] }, "x"]\n' },
  { before: `p = ["]", '#', "\\"]"]\n`, after: `p = ["]", '#', "\\"]", "x"]\n` },
  { before: '# p = ["a"]\np = ["b"]\n', after: '# p = ["a"]\np = ["b", "x"]\n' },
  { before: 's = """\np = []\n[t]""""\np = ["a"]\n', after: 's = """\np = []\n[t]""""\np = ["a", "x"]\n' },
  { before: "s = '''\n[t]\\'''\np = ['a']\n", after: `s = '''\n[t]\\'''\np = ['a', "x"]\n` },
  { before: 'p = ["a"]\n', items: ['"x"', '{ n = "y" }'], after: 'p = ["a", "x", { n = "y" }]\n' },
  { before: 'p = []\n', items: ['"x"', '"$&"'], after: 'p = [\n  "x",\n  "$&",\n]\n' },
];

t.test('adding to a list', async (t) => {
  for (const { before, items = ['"x"'], after } of ADDITIONS) {
    t.equal(addToList(before, 'p', items), after, JSON.stringify(before));
    const old = parse(before);
    t.same(parse(after), { ...old, p: [...(old.p ?? []), ...parse(`p = [${items}]`).p] }, 'only the list changes');
  }
});

const REMOVALS = [
  { before: 'p = ["a", "b", "c"]\n', indexes: [0], after: 'p = ["b", "c"]\n' },
  { before: 'p = ["a", "b", "c"]\n', indexes: [1], after: 'p = ["a", "c"]\n' },
  { before: 'p = ["a", "b", "c"]\n', indexes: [2], after: 'p = ["a", "b", ]\n' },
  { before: 'p = ["a", "b", "c"]\n', indexes: [2, 0, 1], after: 'p = []\n' },
  { before: 'p = ["a"]\n', indexes: [], after: 'p = ["a"]\n' },
  { before: 'p = ["a"]\n', indexes: [1], after: 'p = ["a"]\n' },
  { before: 'p = [\n  "a",\n  "b"\n]\n', indexes: [1], after: 'p = [\n  "a",\n]\n' },
  { before: 'p = [\n  "a",\n  "b",\n]\n', indexes: [0, 1], after: 'p = [\n]\n' },
  {
    before: 'p = [\n  # tools\n  "a", # why\n  "b", # keep\n]',
    indexes: [0],
    after: 'p = [\n  # tools\n  "b", # keep\n]',
  },
  { before: 'p = [\n  "a", "b", # both\n]\n', indexes: [1], after: 'p = [\n  "a", # both\n]\n' },
  { before: 'p = [\n  "a", "b",\n  "c",\n]\n', indexes: [0], after: 'p = [\n  "b",\n  "c",\n]\n' },
  { before: 'p = [\n  "a", "b",\n  "c",\n]\n', indexes: [0, 1], after: 'p = [\n  "c",\n]\n' },
  { before: 'p = [ "a"\n    , "b"\n    ]\n', indexes: [0], after: 'p = [ "b"\n    ]\n' },
  { before: 'p = [{ n = "a", l = [1, 2] }, "b"]\n', indexes: [0], after: 'p = ["b"]\n' },
  { before: 'p = [["a", "b"], "c,d", "e"]\n', indexes: [1], after: 'p = [["a", "b"], "e"]\n' },
  { before: 'p = [\n  """a\nb""",\n  "c",\n]\n', indexes: [0], after: 'p = [\n  "c",\n]\n' },
  { before: 'q = ["a"]\np = ["a"]\n[t]\np = ["a"]\n', indexes: [0], after: 'q = ["a"]\np = []\n[t]\np = ["a"]\n' },
];

t.test('removing from a list', async (t) => {
  for (const { before, indexes, after } of REMOVALS) {
    t.equal(
      removeItems(before, findList(before, 'p'), new Set(indexes)),
      after,
      `${JSON.stringify(before)} less [${indexes}]`,
    );
    const old = parse(before);
    t.same(parse(after), { ...old, p: old.p.filter((_, index) => !indexes.includes(index)) }, 'only the list changes');
  }
});

/** Each row removes the table `r.a`. */
const TABLES = [
  { before: 'x = 1\n\n[r.a]\nu = 1\n', after: 'x = 1\n' },
  { before: '[r.a]\nu = 1 # why\n\n# the other\n[r.b]\nu = 2\n', after: '\n# the other\n[r.b]\nu = 2\n' },
  { before: '[r.ab]\nu = 1\n[ r . "a" ] # note\n', after: '[r.ab]\nu = 1\n' },
  { before: '[r.a]\nu = 1\n[r.b]\n[r.a.deep]\nv = 1\n', after: '[r.b]\n' },
  { before: '[r]\na = { u = 1 }\nb = { u = 2 }\n', after: '[r]\nb = { u = 2 }\n' },
  { before: '[r]\na.u = 1\nb.u = 2\na.v = 3\n', after: '[r]\nb.u = 2\n' },
  { before: 'r.a.u = 1\nx = 1\n', after: 'x = 1\n' },
  { before: 'r = { a = { u = 1 }, b = { u = 2 } }\n', after: 'r = { b = { u = 2 } }\n' },
  { before: 'r = { b = { u = 2 }, a = { u = 1 } }\n', after: 'r = { b = { u = 2 } }\n' },
  { before: 'r = { b.u = 2, a.u = 1, a.v = 3 }\n', after: 'r = { b.u = 2 }\n' },
  { before: 'r = { a.u = 1, b.u = 2, a.v = 3 }\n', after: 'r = { b.u = 2 }\n' },
  { before: 'r = { b.u = 2, a.u = 1, }\n', after: 'r = { b.u = 2, }\n' },
  { before: 'r = { a.u = 1, a.v = 2, }\n', after: 'r = { }\n' },
  { before: 'r = { a = { u = 1 } }\n', after: 'r = {  }\n' },
  { before: 'r = {\n  b.u = 2, # keep\n  a.u = 1\n}\n', after: 'r = {\n  b.u = 2, # keep\n}\n' },
  { before: 's = """\n[r.a]\n"""\n[q.r.a]\n', after: 's = """\n[r.a]\n"""\n[q.r.a]\n' },
];

t.test('removing a table', async (t) => {
  const withoutEmpty = ({ r = {}, ...rest }) => ({ ...rest, r });
  for (const { before, after } of TABLES) {
    t.equal(removeTable(before, ['r', 'a']), after, JSON.stringify(before));
    const expected = withoutEmpty(parse(before));
    delete expected.r.a;
    t.same(withoutEmpty(parse(after)), expected, 'only the table goes');
  }
});

const DOCUMENT = `# line 1
name = "a"
list = [
  "one",
  { key = 1 },
]
dotted.key = 1

[table]
text = """
key = 0"""
"quoted key" = 1
key = 1

[[split]]
name = "b"
[[split]]
name = "c"
`;

t.test('finding the line of a key', async (t) => {
  const rows = [
    { path: [], line: 1 },
    { path: ['absent'], line: 1 },
    { path: ['name'], line: 2 },
    { path: ['list'], line: 3 },
    { path: ['list', 0], line: 4 },
    { path: ['list', 1, 'key'], line: 5 },
    { path: ['list', 1, 'absent'], line: 5 },
    { path: ['list', 2], line: 3 },
    { path: ['dotted'], line: 7 },
    { path: ['table', 'absent'], line: 9 },
    { path: ['table', 'quoted key'], line: 12 },
    { path: ['table', 'key'], line: 13 },
    { path: ['split'], line: 15 },
    { path: ['split', 1], line: 17 },
    { path: ['split', 1, 'name'], line: 18 },
  ];
  for (const { path, line } of rows) t.equal(lineOf(DOCUMENT, path), line, JSON.stringify(path));
});

t.test('setting and removing a key', async (t) => {
  for (const [before, path, value, after] of [
    ['[s]\na = 1 # one\n', 's a', 2, '[s]\na = 2 # one\n'],
    ['[s]\na = 1 # one\n\n[t]\n', 's b', ['x'], '[s]\na = 1 # one\nb = ["x"]\n\n[t]\n'],
    ['s = { a = 1 }\n', 's b', 'x', 's = { a = 1, b = "x" }\n'],
    ['s.a = 1\n[t]\n', 's b', 'x', 's.a = 1\ns.b = "x"\n[t]\n'],
    ['[s]\ne.a = 1\n', 's e x/y', 'a\n', '[s]\ne.a = 1\ne."x/y" = "a\\n"\n'],
    ['[s.u.a]\n', 's b', 1, '[s.u.a]\n\n[s]\nb = 1\n'],
    ['[s]\na = 1\n', 's e x.y', '', '[s]\na = 1\n\n[s.e]\n"x.y" = ""\n'],
    ['[s.u.a]\nk = 1\n', 's u b', { k: 2 }, '[s.u.a]\nk = 1\n\n[s.u.b]\nk = 2\n'],
    ['p = 1\n', 's', {}, 'p = 1\n\n[s]\n'],
    ['[s]\na = 1\nb = 2\n', 's a', undefined, '[s]\nb = 2\n'],
    ['[s]\na = 1\n\n[s.u.a]\nk = 1\n', 's u a', undefined, '[s]\na = 1\n'],
    ['[s]\na = 1\n', 's u a', undefined, '[s]\na = 1\n'],
  ])
    t.equal(setValue(new TomlFile('f', before), path.split(' '), value).text, after, before);
});
