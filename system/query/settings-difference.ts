/** What differs between the [system] and [alternatives] tables and the [[files]] of two generations. */
import { isDeepStrictEqual } from 'node:util';
import { ignoring } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { fromBytes, sortedUnique } from '../../base/text/text';
import type { Selection } from '../../store/generations';
import type { Listing } from '../../store/own-files';
import type { Root } from '../../store/root';
import { findSettings, type Settings } from '../config/settings';

const loadOwnFiles = lazy<typeof import('../../store/own-files')>(() => require('../../store/own-files'));

export interface SettingChange {
  /** The path of the key in system.toml. */
  key: string[];
  change: 'added' | 'removed' | 'changed';
  /** Left out for password hashes and files, which may be secret. For a list, these are the items that went and came. */
  from?: unknown;
  to?: unknown;
}

const isTable = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** The innermost keys whose values differ. A table that only one side has counts as one value. */
export function differingKeys(
  from: unknown,
  to: unknown,
  key: string[],
): { key: string[]; from: unknown; to: unknown }[] {
  if (!isTable(from) || !isTable(to)) return isDeepStrictEqual(from, to) ? [] : [{ key, from, to }];
  const own = (table: Record<string, unknown>, name: string): unknown =>
    Object.hasOwn(table, name) ? table[name] : undefined;
  return sortedUnique([...Object.keys(from), ...Object.keys(to)]).flatMap((name) =>
    differingKeys(own(from, name), own(to, name), [...key, name]),
  );
}

function describe({ key, from, to }: ReturnType<typeof differingKeys>[number]): SettingChange[] {
  if (Array.isArray(from) && Array.isArray(to)) {
    const only = (ours: unknown[], theirs: unknown[]): unknown[] => ours.filter((each) => !theirs.includes(each));
    const gone = only(from, to);
    const come = only(to, from);
    if (gone.length + come.length === 0) return [{ key, change: 'changed', from, to }];
    return [
      ...(gone.length > 0 ? [{ key, change: 'removed' as const, from: gone }] : []),
      ...(come.length > 0 ? [{ key, change: 'added' as const, to: come }] : []),
    ];
  }
  const change = from === undefined ? 'added' : to === undefined ? 'removed' : 'changed';
  if (key[0] === 'system' && (key[1] === 'etc' || key[3] === 'password-hash')) return [{ key, change }];
  // Of a whole user, the groups are what an administrator must see.
  const shown = (value: unknown): unknown => (isTable(value) ? { groups: value.groups } : value);
  return [{ key, change, from: shown(from), to: shown(to) }];
}

/** What a dry run has not saved of the later generation. */
interface Pending {
  settings?: Settings | undefined;
  documents?: Listing['documents'] | undefined;
}

/** Each has the key `files`, and its path. */
function fileChanges(root: Root, before: Selection, after: Selection, { documents }: Pending): SettingChange[] {
  if (before.files === after.files) return [];
  const store = new (loadOwnFiles().OwnFileStore)(root, documents);
  // Only the root's owner may read them.
  const differences = ignoring(['EACCES', 'damaged'], () => store.difference(before.files, after.files));
  if (!differences) return [{ key: ['files'], change: 'changed' }];
  return differences.map(({ path, from, to }) => ({
    key: ['files', fromBytes(path)],
    change: from && to ? 'changed' : to ? 'added' : 'removed',
  }));
}

export function settingsDifference(
  root: Root,
  before: Selection,
  after: Selection,
  pending: Pending = {},
): SettingChange[] {
  const others = [
    ...differingKeys(before.alternatives, after.alternatives, ['alternatives']).flatMap(describe),
    ...fileChanges(root, before, after, pending),
  ];
  if (before.settings === after.settings) return others;
  const from = findSettings(root, before.settings);
  const to = pending.settings ?? findSettings(root, after.settings);
  // Only the root's owner may read them.
  if (!from || !to) return [{ key: ['system'], change: 'changed' }, ...others];
  return [...differingKeys(from, to, ['system']).flatMap(describe), ...others];
}
