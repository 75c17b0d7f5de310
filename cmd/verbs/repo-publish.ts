/** The verbs of `repo` that change a repository: publish, withdraw and prune. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { plain, plural } from '../../base/text/text';
import type { RepositorySpec } from '../../mirror/client/repository';
import type { Entry } from '../../mirror/format/schema';
import { publishPackages } from '../../mirror/publish/add-packages';
import type { Outcome } from '../../mirror/publish/change';
import { requireOwnKey } from '../../mirror/publish/keys';
import { prunePackages, withdrawPackages } from '../../mirror/publish/remove-packages';
import { isBucketAddress } from '../../mirror/publish/target';
import { type Call, parseDuration, parseInteger, requireWith, type TrustOptions, trustOf } from '../call';
import { printJson, printLines } from '../output';

const loadConfig = lazy<typeof import('../../system/config/config')>(() => require('../../system/config/config'));
const loadLock = lazy<typeof import('../../system/lock/lock')>(() => require('../../system/lock/lock'));
const loadLockfile = lazy<typeof import('../../system/lock/lockfile')>(() => require('../../system/lock/lockfile'));

type PublishCall = Call<TrustOptions & { from?: string; expires?: string; compact?: boolean; renew?: boolean }>;

const fullNamesOf = (entries: Entry[]): string[] => entries.map(({ fullName }) => fullName);

function show(call: Call, outcome: Outcome, headline: string, footer: string[] = []): void {
  const { dryRun = false } = call;
  const added = fullNamesOf(outcome.added);
  const removed = fullNamesOf(outcome.removed);
  if (call.json) {
    printJson({ ...outcome, expires: outcome.expires ?? null, added, removed, dryRun });
    return;
  }
  printLines([
    plain(`${headline}, serial ${outcome.serial}`),
    ...added.map((fullName) => `  + ${fullName}`),
    ...removed.map((fullName) => `  - ${fullName}`),
    ...footer,
  ]);
}

/** One of the root's repositories, or an address. Unless the user gives a key, it must be signed with their own. */
function sourceOf({ root, options }: PublishCall, from: string): RepositorySpec {
  if (options.tokenFile && isBucketAddress(from))
    throw new RopkgError('usage', '--token-file does not go with a bucket, which is read with the AWS credentials');
  const hasTrust = options.key || options.allowUnsigned;
  const named = loadConfig()
    .readConfigIfPresent(root.systemFile)
    .repositories.find(({ name }) => name === from);
  if (named && !hasTrust && !options.tokenFile) return named;
  const trust = trustOf(hasTrust ? options : { ...options, key: named?.key ?? requireOwnKey(root).line });
  return { urls: [from], ...named, ...trust, tokenFile: trust.tokenFile ?? named?.tokenFile };
}

export async function publish(call: PublishCall): Promise<void> {
  const { options, dryRun } = call;
  const [target = '', ...names] = call.args;
  requireWith('--from', options.from !== undefined, options);
  if (names.length === 0 && (!options.renew || options.from !== undefined))
    throw new RopkgError('usage', 'name the packages to publish', {
      hint: 'to sign the index again and add nothing, give --renew.',
    });
  const outcome = await publishPackages(call, {
    target,
    names,
    from: options.from === undefined ? undefined : sourceOf(call, options.from),
    lifetime: options.expires === undefined ? undefined : parseDuration('--expires', options.expires),
    compact: options.compact,
  });
  const what = `${plural(outcome.published.length, 'package')} to ${outcome.target}`;
  const headline =
    names.length === 0
      ? `${dryRun ? 'Would renew' : 'Renewed'} ${outcome.target}`
      : `${dryRun ? 'Would publish' : 'Published'} ${what}`;
  const there = outcome.published.filter((fullName) => !outcome.added.some((each) => each.fullName === fullName));
  show(call, outcome, headline, [
    ...there.map((fullName) => `  = ${fullName} (it was there already)`),
    `  key: ${outcome.key}`,
    ...(outcome.expires ? [`  expires: ${outcome.expires}`] : []),
  ]);
}

export async function withdraw(call: Call): Promise<void> {
  const [target = '', ...names] = call.args;
  const outcome = await withdrawPackages(call, target, names);
  const what = `${plural(outcome.removed.length, 'package')} from ${outcome.target}`;
  show(call, outcome, `${call.dryRun ? 'Would withdraw' : 'Withdrew'} ${what}`);
}

/** A project's file or folder stands for its lock. */
function lockedIn(path: string): string[] {
  const file = statSync(path, { throwIfNoEntry: false })?.isDirectory() ? join(path, 'ropkg.toml') : path;
  const lock = loadLockfile().readNamedLock(file.endsWith('.toml') ? loadLock().lockPathOf(file) : file);
  return lock.packages.map(({ fullName }) => fullName);
}

export async function prune(call: Call<{ keep?: string; keepLocked?: string[]; now?: boolean }>): Promise<void> {
  const { dryRun } = call;
  const { keep, keepLocked = [], now = false } = call.options;
  if (keep === undefined && keepLocked.length > 0)
    throw new RopkgError('usage', '--keep-locked goes with --keep', {
      hint: 'to keep only what is locked, add --keep 0.',
    });
  const outcome = await prunePackages(call, {
    target: call.args[0] ?? '',
    keep: keep === undefined ? undefined : parseInteger('--keep', keep, keepLocked.length > 0 ? 0 : 1),
    locked: new Map(keepLocked.map((path) => [path, lockedIn(path)])),
    now,
  });
  const { removed, target, deleted, waiting } = outcome;
  const later = waiting > 0 ? `; ${waiting} more must wait a day for clients, unless you give --now` : '';
  show(call, outcome, `${dryRun ? 'Would prune' : 'Pruned'} ${plural(removed.length, 'package')} from ${target}`, [
    `${dryRun ? 'Would delete' : 'Deleted'} ${plural(deleted, 'file')}${later}`,
  ]);
}
