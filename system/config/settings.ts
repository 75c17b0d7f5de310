/** The [system] table: what a booted machine has besides packages. A generation names its settings by digest. */
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { type ErrorCode, ignoring, RopkgError } from '../../base/errors';
import type { KeyPath } from '../../base/formats';
import { parseJson, validate } from '../../base/formats';
import { makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import type { TomlFile } from '../../base/toml/read';
import * as z from '../../base/zod';
import { isInnerPath } from '../../store/manifest';
import type { Root } from '../../store/root';
import { absolutePath, matching, mode, owner } from './values';

const line = matching(/^[^\p{Cc}]+$/u, 'must be one line');
const account = matching(/^[a-z_][a-z0-9_-]{0,31}$/, 'is not a user or group name');

export const PASSWORD_HASH: RegExp = /^\$\w+\$[\w$./=,+-]+$/;
/** The highest that Linux has. The next one means "no user". */
const MAX_UID = 2 ** 32 - 2;

const etcFileSchema = z
  .strictObject({
    text: z.optional(z.string()),
    'secret-file': z.optional(absolutePath),
    owner: z.optional(owner),
    mode: z.optional(mode),
  })
  .check(
    z.refine(
      (file) => (file.text === undefined) !== (file['secret-file'] === undefined),
      'needs either text or secret-file',
    ),
  );

const userSchema = z.strictObject({
  'password-hash': z.optional(
    matching(PASSWORD_HASH, 'must be a hash, as `openssl passwd -6` prints it, and not the password itself'),
  ),
  'password-hash-file': z.optional(absolutePath),
  'ssh-keys': z._default(z.array(line), []),
  groups: z._default(z.array(account), []),
  shell: z.optional(matching(/^\/[\w./+-]+$/, 'must be an absolute path')),
  uid: z.optional(z.int().check(z.minimum(1), z.maximum(MAX_UID))),
});

export const settingsSchema = z.strictObject({
  hostname: z._default(
    matching(/^[A-Za-z0-9]([A-Za-z0-9.-]{0,62}[A-Za-z0-9])?$/, 'may hold only letters, digits, dots and dashes'),
    'ropkg',
  ),
  timezone: z.optional(matching(/^[\w+-]+(\/[\w+-]+)*$/, 'must be a zone such as Europe/Zurich')),
  keymap: z.optional(matching(/^[\w.-]+$/, 'must be the name of a keymap')),
  font: z.optional(matching(/^[\w.-]+$/, 'must be the name of a console font')),
  locale: z.optional(matching(/^[A-Za-z][\w.@-]*$/, 'must be a locale such as de_CH.UTF-8')),
  'boot-timeout': z.optional(z.int().check(z.minimum(10), z.maximum(86_400))),
  'kernel-args': z._default(z.array(line), []),
  services: z._default(z.array(matching(/^\w[\w@.:\\-]*$/, 'must be the name of a unit')), []),
  etc: z._default(z.record(z.string().check(z.refine(isInnerPath)), z.union([z.string(), etcFileSchema])), {}),
  users: z._default(z.record(account, userSchema), {}),
});

export type Settings = z.infer<typeof settingsSchema>;
export type EtcFile = z.infer<typeof etcFileSchema>;

/** The files of `[system.etc]` by their paths below /etc, each as a table. */
export function etcFilesOf({ etc }: Pick<Settings, 'etc'>): [string, EtcFile][] {
  return Object.entries(etc).map(([name, file]) => [name, typeof file === 'string' ? { text: file } : file]);
}

/** The files on the machine that the table takes secrets from, each with the key that names it. */
export function secretFilesOf(settings: Settings): { key: KeyPath; path: string }[] {
  const named = [
    ...etcFilesOf(settings).map(([name, file]) => ({ key: ['etc', name], path: file['secret-file'] })),
    ...Object.entries(settings.users).map(([name, user]) => ({
      key: ['users', name, 'password-hash-file'],
      path: user['password-hash-file'],
    })),
  ];
  return named.flatMap(({ key, path }) => (path === undefined ? [] : { key, path }));
}

export const isBuiltInLocale = (locale: string): boolean => /^(C|POSIX)(\.utf-?8)?$/i.test(locale);

/** A fault in the table that shows only against the packages or the machine. */
export class SettingError extends RopkgError {
  /** Its path below `system`. */
  readonly key: KeyPath;

  constructor(code: ErrorCode, key: KeyPath, message: string, hint?: string) {
    super(code, message, { hint });
    this.key = key;
  }
}

/** Gives a SettingError the place of its key. */
export function locateIn(file: TomlFile, error: unknown): unknown {
  return error instanceof SettingError
    ? error.reworded(file.error(['system', ...error.key], error.message).message)
    : error;
}

/** The table as a person would write it. */
export function withoutDefaults({ users, ...rest }: Settings): Record<string, unknown> {
  const prune = (table: object, defaults: Record<string, unknown>): Record<string, unknown> =>
    Object.fromEntries(
      Object.entries(table).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(defaults[key])),
    );
  const typedUsers = Object.entries(users).map(([name, user]) => [name, prune(user, userSchema.parse({}))]);
  return prune({ ...rest, users: Object.fromEntries(typedUsers) }, settingsSchema.parse({}));
}

/** The files and users, with no key or value that the releases so far would refuse. */
function asFirstReleased({ etc, users }: Pick<Settings, 'etc' | 'users'>): Pick<Settings, 'etc' | 'users'> {
  const texts = etcFilesOf({ etc }).flatMap(([name, { text }]) => (text === undefined ? [] : [[name, text]]));
  const people = Object.entries(users).map(([name, user]) => {
    const isUsual = user.uid !== undefined && user.uid >= 1000 && user.uid < 60_000;
    return [name, { ...user, 'password-hash-file': undefined, uid: isUsual ? user.uid : undefined }];
  });
  return { etc: Object.fromEntries(texts), users: Object.fromEntries(people) };
}

/** Earlier releases refuse keys that they do not know, and read this file after a rollback to them. So those stand apart. */
function serialize({ locale, 'boot-timeout': timeout, ...settings }: Settings): string {
  const whole = { etc: settings.etc, users: settings.users };
  const known = asFirstReleased(whole);
  const later = { locale, 'boot-timeout': timeout, ...(JSON.stringify(known) !== JSON.stringify(whole) && whole) };
  const hasLater = Object.values(later).some((value) => value !== undefined);
  return JSON.stringify({ format: 1, settings: { ...settings, ...known }, later: hasLater ? later : undefined });
}

export function settingsDigest(settings: Settings | undefined): string | undefined {
  return settings && sha256(serialize(settings));
}

function fileOf(root: Root, digest: string): string {
  return join(root.state, 'settings', `${digest}.json`);
}

/** They hold password hashes, so unlike a generation they are for the owner alone. */
export function saveSettings(root: Root, settings: Settings): void {
  const file = fileOf(root, settingsDigest(settings) as string);
  makeFolder(join(file, '..'));
  if (readIfPresent(file) !== serialize(settings))
    writeAtomically(file, serialize(settings), { mode: 0o600, durable: true });
}

export function readSettings(root: Root, digest: string | undefined): Settings {
  if (digest === undefined) return settingsSchema.parse({});
  const text = readIfPresent(fileOf(root, digest));
  if (text === undefined)
    throw new RopkgError('damaged', "the generation's settings are missing", { hint: 'run `ropkg apply`.' });
  const schema = z.object({ format: z.literal(1), settings: settingsSchema, later: z.optional(z.looseObject({})) });
  const { settings, later } = parseJson("the generation's settings", schema, text);
  // What a later release has added is passed over.
  const known = Object.entries(later ?? {}).filter(([key]) => key in settingsSchema.shape);
  return validate("the generation's settings", settingsSchema, { ...settings, ...Object.fromEntries(known) });
}

/** Undefined if they are damaged, or not for this user to read. */
export function findSettings(root: Root, digest: string | undefined): Settings | undefined {
  return ignoring(['damaged', 'invalid', 'EACCES'], () => readSettings(root, digest));
}

/** The order of a table's keys is no change. So settings that differ only in that from the saved ones give those. */
export function keepOrder(
  root: Root,
  settings: Settings | undefined,
  digest: string | undefined,
): Settings | undefined {
  const saved = settings && digest ? findSettings(root, digest) : undefined;
  const [ours, theirs] = [settings, saved].map((each) => JSON.parse(JSON.stringify(each ?? null)));
  return isDeepStrictEqual(ours, theirs) ? saved : settings;
}
