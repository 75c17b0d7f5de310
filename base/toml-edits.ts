/** Changes to TOML that people type. Each result is parsed again, and refused unless it means just what was intended. */
import { isDeepStrictEqual } from 'node:util';
import { parse, TomlError } from 'smol-toml';
import { TomlFile, toToml, toTomlLines } from './toml';
import { addToList, findList, removeItems } from './toml-lists';

type Table = Record<string, unknown>;

const places = (): typeof import('./toml-places') => require('./toml-places');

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
  const list = old.length === 0 ? undefined : name ? places().findListAt(text, path) : findList(text, key);
  if (old.length > 0 && !list) {
    const tables = add.map(asTable);
    for (const index of [...remove].sort((a, b) => b - a)) text = places().removeTable(text, [...path, index]);
    for (const table of tables) text = appendTable(text, `[[${path.join('.')}]]`, table);
    const items = [...kept, ...tables];
    return checkedEdit(file, text, key, name ? { ...outer, [name]: items.length > 0 ? items : undefined } : items);
  }
  const items = add.map(toToml);
  if (list && remove.size > 0) text = removeItems(text, list, remove);
  if (add.length > 0) text = name ? places().addToInnerList(text, key, name, items) : addToList(text, key, items);
  return checkedEdit(file, text, key, name ? { ...outer, [name]: [...kept, ...add] } : [...kept, ...add]);
}

function appendTable(text: string, header: string, table: object): string {
  const gap = text === '' || text.endsWith('\n\n') ? '' : text.endsWith('\n') ? '\n' : '\n\n';
  return `${text}${gap}${header}\n${toTomlLines(table)}`;
}

/** Adds the table `key.name`: inside the braces if `key` is an inline table, else at the end. Both are bare keys. */
export function addTable(file: TomlFile, key: string, name: string, table: object): TomlFile {
  const old = file.value[key] as Table | undefined;
  const inline = old && places().addToInlineTable(file.text, key, `${name} = ${toToml(table)}`);
  return checkedEdit(file, inline ?? appendTable(file.text, `[${key}.${name}]`, table), key, { ...old, [name]: table });
}

/** Removes the table `key.name`. */
export function dropTable(file: TomlFile, key: string, name: string): TomlFile {
  const others = Object.entries(file.value[key] ?? {}).filter(([each]) => each !== name);
  return checkedEdit(file, places().removeTable(file.text, [key, name]), key, Object.fromEntries(others));
}
