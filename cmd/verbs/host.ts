import { RopkgError } from '../../base/errors';

/** The front carries this verb out; see sandbox/front/host.c. It starts Node only for the help and for usage errors. */
export function host(): never {
  throw new RopkgError('usage', 'Node cannot become a command', { hint: 'start bin/ropkg, and not its JavaScript.' });
}
