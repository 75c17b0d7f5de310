import { resolve } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import { writeAtomically } from '../../base/fs/files';
import { describePackages } from '../../machine/records/describe';
import { checkOutput, refuseInput } from '../../pack/output';
import { findCurrentProject } from '../../system/config/projects';
import { lockPathOf } from '../../system/lock/lock';
import { type Call, rootToRead } from '../call';
import { write } from '../output';

export async function sbom(call: Call<{ output?: string; arch?: string }>): Promise<void> {
  const { arch, output } = call.options;
  const file = call.args[0] ?? findCurrentProject(call.root, call.report);
  if (file === undefined && arch !== undefined) throw new RopkgError('usage', '--arch is for a lock');
  try {
    const target = output === undefined ? undefined : resolve(output);
    if (target) checkOutput(target, false);
    const stem = file && resolve(file).replace(/\.(lock|toml)$/, '');
    if (target && file) refuseInput(target, [resolve(file), `${stem}.toml`, lockPathOf(`${stem}.toml`)]);
    const text = await describePackages(file === undefined ? { ...call, root: rootToRead(call) } : call, file, arch);
    if (target) writeAtomically(target, text);
    else write(1, text);
  } catch (error) {
    throw cannot(`write ${output ?? 'the bill of materials'}`, error);
  }
}
