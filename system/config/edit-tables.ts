/** Keeps the suite and the [system] and [alternatives] tables of a root's own file in step with its generation. */
import { chmodSync, statSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { makeFolder, writeAtomically } from '../../base/fs/files';
import { setValue } from '../../base/toml/edits';
import { formatList } from '../../base/toml/lists';
import { TomlFile } from '../../base/toml/read';
import { appendTable, toToml } from '../../base/toml/write';
import type { Selection, Suite } from '../../store/generations';
import type { Root } from '../../store/root';
import { differingKeys } from '../query/settings-difference';
import { type Config, parseConfig } from './config';
import { saveConfig } from './edit';
import { findSettings, readSettings, settingsSchema, withoutDefaults } from './settings';

function valueAt(table: unknown, key: string[]): unknown {
  return key.reduce((inner, name) => (inner && Object.hasOwn(inner, name) ? (inner as never)[name] : undefined), table);
}

/** `text`, which is to take the place of the config's, with this suite. A plain list `debian` becomes a table for that. */
export function withSuite(config: Config, text: string, { name, components }: Suite): string {
  const file = new TomlFile(config.file.path, text);
  const { debian = [] } = file.value;
  if (!Array.isArray(debian))
    return setValue(setValue(file, ['debian', 'suite'], name), ['debian', 'components'], components).text;
  const without = file.value.debian === undefined ? file : setValue(file, ['debian'], undefined);
  const table = appendTable(without.text, '[debian]', { suite: name, components });
  return `${table}${formatList('packages', debian.map(toToml))}\n`;
}

/** Saves `text` with the keys that differ between the two selections. What else the user has changed in the file stays. */
export function saveWithTables(
  root: Root,
  config: Config,
  text: string,
  { before, after }: Record<'before' | 'after', Selection>,
): void {
  const tablesOf = ({ settings, alternatives }: Selection): object => ({
    system: findSettings(root, settings) ?? settingsSchema.parse({}),
    alternatives,
  });
  const old = tablesOf(before);
  const wanted = tablesOf(after);
  const written = { system: config.settings ?? settingsSchema.parse({}), alternatives: config.alternatives };
  const typed = { system: withoutDefaults(readSettings(root, after.settings)), alternatives: after.alternatives };
  let file = new TomlFile(config.file.path, text);
  for (const { key, to } of differingKeys(old, wanted, [])) {
    if (isDeepStrictEqual(valueAt(written, key), to)) continue;
    const parent = key.slice(0, -1);
    const others = Object.keys(valueAt(file.value, parent) ?? {}).filter((name) => name !== key.at(-1));
    const isLast = others.length === 0 && valueAt(typed, parent) === undefined;
    file = setValue(file, isLast ? parent : key, valueAt(typed, key));
    // A user's table means something even if it is empty.
    if (key.length === 4 && key[1] === 'users' && valueAt(file.value, parent) === undefined)
      file = setValue(file, parent, {});
  }
  // A generation with no table is another than one with an empty table.
  const isEmpty = Object.keys(withoutDefaults(parseConfig(file).settings ?? settingsSchema.parse({}))).length === 0;
  if (isEmpty && (after.settings === undefined) !== (file.value.system === undefined))
    file = setValue(file, ['system'], after.settings === undefined ? undefined : {});

  // Password hashes, and files for /etc, are for the owner alone.
  const isSecret = (each: TomlFile): boolean =>
    /password-hash(?!-file)/.test(each.text) || valueAt(each.value, ['system', 'etc']) !== undefined;
  if (!isSecret(file) || isSecret(config.file)) return saveConfig(config, file.text);
  if (!config.exists) {
    makeFolder(root.config);
    return writeAtomically(file.path, file.text, { mode: 0o600 });
  }
  chmodSync(file.path, statSync(file.path).mode & 0o700);
  saveConfig(config, file.text);
}
