/** Changes to TOML that people type. Each result is parsed again, and refused unless it means just what was intended. */
import { isDeepStrictEqual } from 'node:util';
import { parse, TomlError } from 'smol-toml';
import { TomlFile, toToml, toTomlLines } from './toml';
import { addToList, hasList, removeFromList } from './toml-lists';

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

/** Changes the top-level list `key`, which is made if it is not there. */
export function changeList(file: TomlFile, key: string, change: ListChange): TomlFile {
  const { remove = new Set<number>(), add = [], asTable = (item: unknown): object => item as object } = change;
  if (remove.size === 0 && add.length === 0) return file;
  const old = (file.value[key] ?? []) as unknown[];
  const kept = old.filter((_, index) => !remove.has(index));
  let { text } = file;
  if (old.length > 0 && !hasList(text, key)) {
    const tables = add.map(asTable);
    for (const index of [...remove].sort((a, b) => b - a)) text = places().removeTable(text, [key, index]);
    for (const table of tables) text = appendTable(text, `[[${key}]]`, table);
    return checkedEdit(file, text, key, [...kept, ...tables]);
  }
  if (remove.size > 0) text = removeFromList(text, key, remove);
  if (add.length > 0) text = addToList(text, key, add.map(toToml));
  return checkedEdit(file, text, key, [...kept, ...add]);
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
