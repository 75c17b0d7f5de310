import { messageOf, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import type { Supervisor } from '../../base/process/supervisor';
import { plural } from '../../base/text/text';
import { type DriverName, type Mount, mountRoot } from '../../fuse/daemon';
import type { Supplier } from '../../fuse/images';
import type { RepositorySpec } from '../../mirror/client/repository';
import { reclaimMountPoint } from '../../sandbox/daemon/control';
import { listDistri, unacceptedOf } from '../../store/distri';
import { listStore } from '../../store/packages';
import type { Context } from '../context';
import { recoverAfterBoot, settleBeforeShutdown } from '../operations/recovery';

const loadRemoteCatalog = lazy<typeof import('./remote-catalog')>(() => require('./remote-catalog'));
const loadSupplier = lazy<typeof import('../../fuse/lazy/supplier')>(() => require('../../fuse/lazy/supplier'));
const loadTransportGeneral = lazy<typeof import('../../mirror/transport/general')>(() =>
  require('../../mirror/transport/general'),
);
const loadCertificates = lazy<typeof import('../../mirror/transport/certificates')>(() =>
  require('../../mirror/transport/certificates'),
);

/** How often a lazy mount looks for new packages. */
const UPDATE_MS = 5 * 60 * 1000;

export interface MountingOptions {
  /** By default `ro` in the root. */
  directory?: string | undefined;
  driver?: DriverName | undefined;
  /** Shows every package of the repositories too. */
  lazy?: boolean | undefined;
  only?: RepositorySpec | undefined;
  /** Shows the packages of a distri store, which have no digests. */
  allowUnsigned?: boolean | undefined;
}

async function openLazily(
  context: Context,
  only: RepositorySpec | undefined,
): Promise<{ supplier: Supplier; update(): Promise<boolean> }> {
  const { RepositoryCatalog } = loadRemoteCatalog();
  const { LazySupplier } = loadSupplier();
  const catalog = new RepositoryCatalog(context, only);
  await catalog.start();
  // The daemon must not read its own mount later, where these might lie.
  loadTransportGeneral();
  loadCertificates().secureContext();
  return { supplier: new LazySupplier(context.root, context.report, catalog), update: () => catalog.update() };
}

export async function mount(context: Context, supervisor: Supervisor, options: MountingOptions): Promise<Mount> {
  const { root, report } = context;
  const { directory, driver, allowUnsigned } = options;
  const unsigned = allowUnsigned ? 0 : unacceptedOf(root, listDistri(root)).length;
  if (unsigned > 0 && listStore(root).length === 0)
    throw new RopkgError('signature', `cannot mount ${root.images}: it is distri's, whose packages are not signed`, {
      hint: 'add --allow-unsigned to accept them.',
    });
  if (unsigned > 0 && !supervisor.isResuming)
    report({
      type: 'warning',
      message: `left out ${plural(unsigned, 'package')} of distri's; --allow-unsigned shows them`,
    });
  await recoverAfterBoot(context);
  const lazy = options.lazy ? await openLazily(context, options.only) : undefined;
  const mounted = await mountRoot(root, directory, {
    driver,
    report,
    supplier: lazy?.supplier,
    allowUnsigned,
    supervisor,
    reclaim: (folder) => reclaimMountPoint(root, folder),
  });
  const follow = (): unknown =>
    lazy?.update().then(
      (changed) => (changed ? mounted.refresh() : undefined),
      (error: unknown) => report({ type: 'warning', message: messageOf(error) }),
    );
  const timer = lazy && setInterval(follow, UPDATE_MS);
  const ended = mounted.ended.then(() => {
    clearInterval(timer);
    settleBeforeShutdown(root);
  });
  return { ...mounted, ended };
}
