/** Makes a selection of what a file has come to, and checks it against the file and its lock. */
import { RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import type { Selection } from '../../store/generations';
import { matches, parseQuery } from '../../store/names';
import { readManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import type { Config } from '../config/config';
import { settingsDigest } from '../config/settings';
import { select } from '../resolve/selection';
import { type Lock, lockPathOf } from './lock';
import type { Order, Reconciled } from './reconcile';

function checkChoices({ file, alternatives }: Config, { packages }: Selection): void {
  const offers = packages.flatMap(
    ({ name: owner, rules }) => rules?.alternatives?.map(({ name }) => ({ name, owner })) ?? [],
  );
  for (const [name, choice] of Object.entries(alternatives)) {
    const owners = offers.filter((offer) => offer.name === name).map(({ owner }) => owner);
    if (owners.includes(choice)) continue;
    const hint =
      owners.length > 0
        ? `choose ${owners.join(' or ')}.`
        : didYouMean(
            name,
            offers.map((offer) => offer.name),
          );
    throw file.error(
      ['alternatives', name],
      `alternatives.${name}: no selected package named ${choice} offers it`,
      hint,
    );
  }
}

/** With `exactly`, the selection may hold nothing that the lock does not, besides `renamed`. */
function checkAgainstLock(
  config: Config,
  lock: Lock | undefined,
  selection: Selection,
  exactly: boolean,
  renamed: Set<string>,
): void {
  const path = lockPathOf(config.file.path);
  const digests = new Map(lock?.packages.map((each) => [each.fullName, each.sha256]));
  for (const { fullName, sha256 } of selection.packages) {
    const locked = digests.get(fullName);
    if (!digests.has(fullName) && exactly && !renamed.has(fullName))
      throw new RopkgError('conflict', `${fullName} is needed, and ${path} does not have it`);
    // A dry run of an import knows no digest.
    if (locked === undefined || locked === sha256 || sha256 === '') continue;
    throw new RopkgError(
      'conflict',
      `${fullName} has the digest ${sha256.slice(0, 12)}, and ${path} says ${locked.slice(0, 12)}`,
      {
        hint: 'the lock file or the repository has been altered. If you trust the repository, delete the lock file.',
      },
    );
  }
  const byName = new Map(selection.packages.map((each) => [each.fullName, each]));
  for (const { query, fullName, source } of selection.requests) {
    // A name in Debian's sources may be one that the package only provides, and conda takes 1.2 for 1.2.0.
    const found = source.kind === 'debian' || source.kind === 'conda' ? undefined : byName.get(fullName);
    if (found && !matches({ ...parseQuery(query), isPrefix: true }, found))
      throw new RopkgError('conflict', `${path} gives ${fullName} for ${query}, which it does not match`);
  }
}

/** The packages of `base` are taken over without reading their manifests. */
export function selectionFor(root: Root, order: Order, { obtained, renamed }: Reconciled, base: Selection): Selection {
  const { config, lock, how, purpose } = order;
  const selection = {
    ...select(root, base, obtained.requests, obtained.packages),
    alternatives: config.alternatives,
    settings: settingsDigest(config.settings),
  };
  const closureOf = (fullName: string): string[] =>
    (obtained.packages.find((each) => each.fullName === fullName) ?? readManifest(root, fullName)).closure;
  checkAgainstLock(config, lock, selection, how.kind === 'locked', new Set(renamed.flatMap(closureOf)));
  if (purpose.use !== 'none') checkChoices(config, selection);
  return selection;
}
