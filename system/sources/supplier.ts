/** What every source that ropkg makes packages from offers: Debian, recipes, conda-forge and prebuilt programs. */
import type { ImportOptions } from '../../debian/imported';
import type { Pins } from '../../store/locking';
import type { UpstreamFile } from '../../store/manifest';
import type { Context } from '../context';
import type { Lock, LockedRequest } from '../lock/lock';
import type { Remade } from '../resolve/second-try';
import type { Obtained, SourceRequirement } from '../resolve/selection';

/** How a set of requirements is resolved. `hold` keeps the versions of Debian's packages, which all sources need. */
export interface Terms extends Pick<ImportOptions, 'refresh' | 'hold' | 'extraFiles' | 'repositories'> {
  /** For requirements that name none. By default this machine's. */
  arch?: string | undefined;
  /** Only another machine will use the packages, so they get its names. The context must be a dry run's. */
  isElsewhere?: boolean | undefined;
}

export interface Supplier {
  /** Chooses the inputs for each requirement, and puts the packages that they make into the store. */
  resolve(context: Context, requirements: SourceRequirement[], pins: Pins, terms: Terms): Promise<Obtained>;
  /** Makes packages again from just the inputs that `lock` names. Why one cannot be had goes into `causes`. */
  remake(
    context: Context,
    requests: LockedRequest[],
    lock: Lock,
    pins: Pins,
    causes: string[],
    repositories?: Terms['repositories'],
  ): Promise<Remade>;
  /** The files that an update would take, for a source that has versions of its own besides Debian's. */
  findNewest?(context: Context, request: LockedRequest): Promise<UpstreamFile[]>;
}
