import { explain, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import type { RepositorySpec } from '../../mirror/client/repository';
import { currentNumber } from '../../store/generations';
import { type Pins, withPins } from '../../store/locking';
import { parseQuery } from '../../store/names';
import { type Config, debianRequirement, onlyByAdd, readConfigIfPresent } from '../config/config';
import type { Context } from '../context';
import { keepSources } from '../resolve/keep-sources';
import { RepositorySet } from '../resolve/repositories';
import { mergeObtained, type Obtained, selectAlso } from '../resolve/selection';
import { recoverAfterBoot } from './recovery';
import type { Outcome } from './transaction';

const loadSwitch = lazy<typeof import('./switch')>(() => require('./switch'));
const loadTransaction = lazy<typeof import('./transaction')>(() => require('./transaction'));
const loadFromSource = lazy<typeof import('../sources/suppliers')>(() => require('../sources/suppliers'));

const loadNotFound = lazy<typeof import('../query/not-found')>(() => require('../query/not-found'));

/** Tells the user that a failure has changed nothing. */
export function withGenerationHint({ root }: Context, error: unknown): unknown {
  const cause = explain(error);
  const number = currentNumber(root);
  if (!cause || number === 0 || cause.code === 'usage' || cause instanceof loadSwitch().AfterSwitchError) return error;
  return cause.reworded(cause.message, { hint: `${cause.hint ?? ''} Generation ${number} is still current.`.trim() });
}

/** Obtains packages and adds them to the current generation. */
export async function addPackages(
  context: Context,
  action: string,
  obtain: (pins: Pins, config: Config) => Promise<Obtained>,
): Promise<Outcome & { obtained: Obtained }> {
  const { root } = context;
  try {
    await recoverAfterBoot(context);
    // A fault in the file would stop the switch, so it is looked for before the work.
    const config = readConfigIfPresent(root.systemFile);
    return await withPins(
      root,
      async (pins) => {
        // A third of the code is for the switch. It loads while the first request is on its way.
        setTimeout(loadTransaction, 1);
        const obtained = await obtain(pins, config);
        const { commit } = loadTransaction();
        return {
          ...(await commit(context, action, (current) => selectAlso(root, current, obtained), obtained.added)),
          obtained,
        };
      },
      context.dryRun,
    );
  } catch (error) {
    const isNotFound = explain(error)?.code === 'not-found';
    throw withGenerationHint(context, isNotFound ? await loadNotFound().withSuiteHint(context, error) : error);
  }
}

/** With `only`, that repository is used in place of the root's. A name with a suite is imported from Debian. */
export function install(
  context: Context,
  names: string[],
  only?: RepositorySpec,
): Promise<Outcome & { obtained: Obtained }> {
  const all = names.map(parseQuery);
  const ofConda = all.find(({ isConda }) => isConda);
  if (ofConda) throw onlyByAdd(ofConda);
  const queries = all.filter(({ suite }) => !suite);
  const ofSuites = all.filter(({ suite }) => suite).map(({ text }) => text);
  if (only && ofSuites.length > 0)
    throw new RopkgError('usage', `${ofSuites[0]} names a suite of Debian, so it cannot come from --repo`, {
      hint: 'leave out either the suite or --repo.',
    });
  const obtain = async (pins: Pins, config: Config): Promise<Obtained> => {
    const repositories = new RepositorySet(context, only ? [only] : config.repositories);
    const found = keepSources(
      context,
      await repositories.obtain(queries, pins),
      only && repositories.indexed[0]?.label,
    );
    if (ofSuites.length === 0) return found;
    const requirements = ofSuites.map((word) => debianRequirement(word, { suite: config.suite }, '.'));
    return mergeObtained([found, await loadFromSource().makeFromSource(context, requirements, pins)]);
  };
  return addPackages(context, `install ${names.join(' ')}`, obtain);
}
