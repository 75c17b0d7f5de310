/** The [system] table: what a booted machine has besides packages. A generation names its settings by digest. */
import { join } from 'node:path';
import { type ErrorCode, ignoring, RopkgError } from '../../base/errors';
import type { KeyPath } from '../../base/formats';
import { parseJson } from '../../base/formats';
import { makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import type { TomlFile } from '../../base/toml/read';
import * as z from '../../base/zod';
import { isInnerPath } from '../../store/manifest';
import type { Root } from '../../store/root';

const matching = (pattern: RegExp, problem: string): z.ZodMiniString<string> =>
  z.string().check(z.trim(), z.regex(pattern, problem));
const line = matching(/^[^\p{Cc}]+$/u, 'must be one line');
const account = matching(/^[a-z_][a-z0-9_-]{0,31}$/, 'is not a user or group name');

const userSchema = z.strictObject({
  'password-hash': z.optional(
    matching(/^\$\w+\$[\w$./=,+-]+$/, 'must be a hash, as `openssl passwd -6` prints it, and not the password itself'),
  ),
  'ssh-keys': z._default(z.array(line), []),
  groups: z._default(z.array(account), []),
  shell: z.optional(matching(/^\/[\w./+-]+$/, 'must be an absolute path')),
  uid: z.optional(z.int().check(z.minimum(1000), z.maximum(59_999))),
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
  etc: z._default(z.record(z.string().check(z.refine(isInnerPath)), z.string()), {}),
  users: z._default(z.record(account, userSchema), {}),
});

export type Settings = z.infer<typeof settingsSchema>;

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

/** The first release refuses keys that it does not know, and reads this file after a rollback to it. So those stand apart. */
function serialize({ locale, 'boot-timeout': timeout, ...settings }: Settings): string {
  const later = (locale ?? timeout) === undefined ? undefined : { locale, 'boot-timeout': timeout };
  return JSON.stringify({ format: 1, settings, later });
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
  const later = z.object({ locale: z.optional(z.string()), 'boot-timeout': z.optional(z.int()) });
  const schema = z.object({ format: z.literal(1), settings: settingsSchema, later: z.optional(later) });
  const saved = parseJson("the generation's settings", schema, text);
  return { ...saved.settings, ...saved.later };
}

/** Undefined if they are damaged, or not for this user to read. */
export function findSettings(root: Root, digest: string | undefined): Settings | undefined {
  return ignoring(['damaged', 'invalid', 'EACCES'], () => readSettings(root, digest));
}
