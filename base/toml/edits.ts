/** Changes to TOML that people type. Each result is parsed again, and refused unless it means just what was intended. */
import { isDeepStrictEqual } from 'node:util';
import { parse, TomlError } from 'smol-toml';
import { lazy } from '../lazy';
import { addToList, findList, removeItems } from './lists';
import { TomlFile } from './read';
import { appendTable, toToml } from './write';

const loadPlaces = lazy<typeof import('./places')>(() => require('./places'));

type Table = Record<string, unknown>;

/** What a table means. An empty list or table under `key` means the same as none. */
function meaningOf(table: Table, key: string): Table {
  const meaning = structuredClone(table);
  if (Object.keys(meaning[key] ?? {}).length === 0) delete meaning[key];
  return meaning;
}

/** The file with `text`, if that differs from it only in that `key` has the value `intended`. */
export function checkedEdit(file: TomlFile, text: string, key: string, intended: unknown): TomlFile {
  const expected = { ...file.value, [key]: JSON.parse(JSON.stringify(intended)) };
  let cause: unknown;
  try {
    if (isDeepStrictEqual(meaningOf(parse(text), key), meaningOf(expected, key))) return new TomlFile(file.path, text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    cause = error;
  }
  const hint = 'the file is unchanged. Make the change by hand.';
  throw file.error([key], `cannot change ${key}: the result would not mean what was intended`, hint, cause);
}

export interface ListChange {
  /** Indexes. */
  remove?: ReadonlySet<number>;
  add?: unknown[];
  /** How an item is written if the list is a run of `[[key]]` tables. */
  asTable?(item: unknown): object;
}

/** Changes a list at the top, or in a top-level table that is there. The list is made if it is not there. */
export function changeList(file: TomlFile, path: [string] | [string, string], change: ListChange): TomlFile {
  const { remove = new Set<number>(), add = [], asTable = (item: unknown): object => item as object } = change;
  if (remove.size === 0 && add.length === 0) return file;
  const [key, name] = path;
  const outer = file.value[key] as Table | undefined;
  const old = ((name ? outer?.[name] : outer) ?? []) as unknown[];
  const kept = old.filter((_, index) => !remove.has(index));
  let { text } = file;
  const list = old.length === 0 ? undefined : name ? loadPlaces().findListAt(text, path) : findList(text, key);
  if (old.length > 0 && !list) {
    const tables = add.map(asTable);
    for (const index of [...remove].sort((a, b) => b - a)) text = loadPlaces().removeTable(text, [...path, index]);
    for (const table of tables) text = appendTable(text, `[[${path.join('.')}]]`, table);
    const items = [...kept, ...tables];
    return checkedEdit(file, text, key, name ? { ...outer, [name]: items.length > 0 ? items : undefined } : items);
  }
  const items = add.map(toToml);
  if (list && remove.size > 0) text = removeItems(text, list, remove);
  if (add.length > 0) text = name ? loadPlaces().addToInnerList(text, key, name, items) : addToList(text, key, items);
  return checkedEdit(file, text, key, name ? { ...outer, [name]: [...kept, ...add] } : [...kept, ...add]);
}

/** Adds the table `key.name`: inside the braces if `key` is an inline table, else at the end. Both are bare keys. */
export function addTable(file: TomlFile, key: string, name: string, table: object): TomlFile {
  const old = file.value[key] as Table | undefined;
  const inline = old && loadPlaces().addToInlineTable(file.text, key, `${name} = ${toToml(table)}`);
  return checkedEdit(file, inline ?? appendTable(file.text, `[${key}.${name}]`, table), key, { ...old, [name]: table });
}

function withValue(table: unknown, [name = '', ...rest]: string[], value: unknown): Table {
  const old = typeof table === 'object' && table !== null ? (table as Table) : {};
  const inner = Object.hasOwn(old, name) ? old[name] : undefined;
  if (rest.length > 0 && inner === undefined && value === undefined) return old;
  return { ...old, [name]: rest.length > 0 ? withValue(inner, rest, value) : value };
}

/** Sets the key at `path`, or with undefined removes it. A table that loses its last key may go with it. */
export function setValue(file: TomlFile, path: string[], value: unknown): TomlFile {
  const { putValue, removeTable } = loadPlaces();
  const text = value === undefined ? removeTable(file.text, path) : putValue(file.text, path, value);
  const [key = ''] = path;
  for (let depth = path.length; ; depth--) {
    const intended = withValue(file.value, path.slice(0, depth), value);
    const left = path.slice(0, depth - 1).reduce((table, name) => (table[name] ?? {}) as Table, intended);
    try {
      return checkedEdit(file, text, key, intended[key] ?? {});
    } catch (error) {
      if (depth === 1 || Object.values(left).some((each) => each !== undefined)) throw error;
    }
  }
}

/** Removes the table `key.name`. */
export function dropTable(file: TomlFile, key: string, name: string): TomlFile {
  const others = Object.entries(file.value[key] ?? {}).filter(([each]) => each !== name);
  return checkedEdit(file, loadPlaces().removeTable(file.text, [key, name]), key, Object.fromEntries(others));
}
