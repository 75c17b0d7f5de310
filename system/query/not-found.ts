/** Words the hint for a name or a version that Debian's sources do not have. */
import { didYouMean, isLikelySlip } from '../../base/text/suggest';
import { NoSuchPackageError } from '../../debian/resolve/sources';
import { HOST_ARCH, type Query, readingsOf, showQuery, startsVersion } from '../../store/names';
import type { Context } from '../context';
import { adviceFor } from './advice';
import { guessInDebian } from './debian';
import { namesOfSuites, type OtherSuites, type Reach, withOtherSuites } from './suites';

export interface Explanation {
  /** The suites that were searched, as a list in words. Empty if the sources give no name. */
  suites: string;
  hint: string;
}

/** What the other suites have of the query. Undefined if they have nothing that it asks for. */
function showOffers({ name, version }: Query, { indexes }: OtherSuites): string | undefined {
  const offers = indexes.flatMap(({ suite, index }) => {
    const fitting = index.named(name).find((deb) => version === undefined || startsVersion(version, deb.version));
    return fitting ? { suite, version: fitting.version } : [];
  });
  const [first] = offers;
  if (!first) return undefined;
  const word = showQuery({ name, arch: undefined, suite: first.suite, version });
  return `${offers.map((offer) => `${offer.suite} has ${offer.version}`).join(', ')}: ropkg add ${word}`;
}

/** The other suites' indexes are for this machine, and hold no full names. */
function canBeElsewhere({ query, searched }: NoSuchPackageError): boolean {
  return searched.clients.every(({ arch }) => arch === HOST_ARCH) && readingsOf(query.name).length === 0;
}

async function lookElsewhere(
  context: Context,
  error: NoSuchPackageError,
  reach: Reach,
): Promise<{ offers: string | undefined; unread: string[] }> {
  if (!canBeElsewhere(error)) return { offers: undefined, unread: [] };
  const { query, versions, searched } = error;
  return withOtherSuites(context, searched, reach, (others) => {
    // Where the sources lack the name altogether, any version of it is news.
    const anyVersion = versions.length === 0 ? showOffers({ ...query, version: undefined }, others) : undefined;
    return { offers: showOffers(query, others) ?? anyVersion, unread: others.unread };
  });
}

async function hintForVersion(context: Context, error: NoSuchPackageError, subject: string): Promise<string> {
  const { query, versions } = error;
  const { offers } = await lookElsewhere(context, error, 'newer');
  const elsewhere = offers ?? `conda-forge may have it: ropkg add conda:${query.name}=${query.version}`;
  return `${subject} ${versions.join(', ')}; ${elsewhere}`;
}

/** The word may be misspelt, be a command of a package with another name, or be another suite's package. */
async function hintForName(context: Context, error: NoSuchPackageError, moreNames: string[]): Promise<string> {
  const { query, searched } = error;
  const word = query.name;
  const names = [...error.names, ...moreNames];
  const { best, isThorough } = await guessInDebian(context, word, searched.clients.at(-1));
  const command = best?.name === word ? undefined : best;
  const isSlip = isLikelySlip(word, names);
  const reach = isSlip || command?.match === 'exact' ? 'cached' : 'newer';
  const { offers, unread } = await lookElsewhere(context, error, reach);
  const ending = query.suite ? `/${query.suite}` : '';
  const advice = command && `for the command ${word}, ${adviceFor(word, command)}${ending}`;
  if (offers) return command?.match === 'exact' ? `${offers}; ${advice}` : offers;
  const close = didYouMean(word, names);
  if (advice) return close && command.match !== 'exact' ? `${close} Or, ${advice}` : advice;
  const search = `\`ropkg search${unread.length > 0 ? ' --all-suites' : ''} ${word}\``;
  return [
    close ?? `look for it with ${search}.`,
    ...(close && unread.length > 0 ? [`${search} looks in other suites.`] : []),
    ...(isThorough ? [] : [`If it is a command, \`ropkg provides ${word}\` finds its package.`]),
    ...(isSlip ? [] : [`conda-forge may have it: ropkg add conda:${word}`]),
  ].join(' ');
}

/** `subject` starts the list of the versions that the sources do have. `moreNames` are those of other places. */
export async function explainNotFound(
  context: Context,
  error: NoSuchPackageError,
  subject: string,
  moreNames: string[] = [],
): Promise<Explanation> {
  const hint = await (error.versions.length > 0
    ? hintForVersion(context, error, subject)
    : hintForName(context, error, moreNames));
  return { suites: namesOfSuites(error.searched).join(', '), hint };
}

/** Gives an import's failure to find a package its full hint. Any other error is returned as it is. */
export async function withSuiteHint(context: Context, error: unknown): Promise<unknown> {
  if (!(error instanceof NoSuchPackageError)) return error;
  const { suites, hint } = await explainNotFound(context, error, 'the sources have');
  return error.reworded(error.message, { hint: suites ? `searched ${suites}; ${hint}` : hint });
}
