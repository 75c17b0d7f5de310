/** Debian's archive, and .deb files. */
import { reimport } from '../lock/reimport';
import { importRequirements, isDebianRequirement } from '../resolve/from-debian';
import type { Supplier } from './supplier';

export const supplier: Supplier = {
  resolve: (context, requirements, pins, { isElsewhere, ...terms }) =>
    importRequirements(context, requirements.filter(isDebianRequirement), pins, { ...terms, asIfNative: isElsewhere }),
  remake: reimport,
};
