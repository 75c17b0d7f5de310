import { RopkgError } from '../../base/errors';
import { isArch } from '../../store/names';
import { debianRequirement } from '../../system/config/config';
import { addPackages } from '../../system/operations/install';
import { importRequirements, isDebianRequirement } from '../../system/resolve/from-debian';
import type { Call } from '../call';
import { printOutcome, reportNotes } from '../outcome';

export async function importVerb(call: Call<{ recommends?: boolean; sources?: string; arch?: string }>): Promise<void> {
  const { args, options } = call;
  if (options.arch !== undefined && !isArch(options.arch)) {
    throw new RopkgError('usage', `${options.arch} is not one of Debian's architectures`, {
      hint: 'they have names such as amd64, arm64 and riscv64.',
    });
  }
  const outcome = await addPackages(call, `import ${args.join(' ')}`, (pins, { suite }) => {
    const requirements = args.map((word) => debianRequirement(word, { ...options, suite }, '.'));
    return importRequirements(call, requirements.filter(isDebianRequirement), pins, options);
  });
  printOutcome(call, outcome, { did: 'Imported', would: 'import' }, { notes: reportNotes(call, outcome) });
}
