import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { cannot } from '../../base/errors';
import { plain } from '../../base/text/text';
import { withPins } from '../../store/locking';
import { readConfig } from '../../system/config/config';
import { projectEnvironment } from '../../system/config/environment';
import { PROJECT_FILES, requireProject, requireTrustedProject } from '../../system/config/projects';
import { openProject } from '../../system/operations/project';
import { allowProject, revokeProject } from '../../system/profile/allow';
import { allowVariables } from '../../system/profile/allow-variables';
import { formerFile } from '../../system/profile/moves';
import { canonicalProject, profilePath } from '../../system/profile/places';
import { enableExports } from '../../system/profile/setup';
import { followSysroot, hasSysroot, sysrootPath } from '../../system/profile/sysroot';
import { writeProfile } from '../../system/profile/write';
import type { Call } from '../call';
import { printJson, printLines } from '../output';
import { OWN_FILES } from '../shells/settings';

/** The project's own file may be named in place of its folder. */
function findProject({ root, report, args: [place = '.'] }: Call): string {
  let folder: string;
  try {
    if (PROJECT_FILES.includes(basename(place)) && statSync(place).isFile()) return canonicalProject(place);
    folder = realpathSync.native(`${place}/`);
  } catch (error) {
    throw cannot(`look for a project in ${place}`, error);
  }
  return requireProject(root, report, folder);
}

/** Consent is given to the text that the packages were fetched for, and only once they are there. */
function fetchAndAllow(call: Call, file: string): Promise<Record<string, string>> {
  const { root } = call;
  return withPins(root, async (pins) => {
    const { config, selection } = await openProject(call, file, pins);
    const environment = projectEnvironment(root, config);
    enableExports(root, OWN_FILES);
    const former = formerFile(root, file);
    writeProfile(root, selection, file);
    await followSysroot(call, file, selection);
    if (former && existsSync(join(profilePath(root, file), 'bin/python3'))) {
      const venvs = "a venv's python works again, but its other scripts name the old folder until you make it again";
      call.report({ type: 'note', message: `this project was in ${dirname(former)}; ${venvs}` });
    }
    allowVariables(root, file, environment);
    allowProject(root, file, config.file.text);
    return environment.variables;
  });
}

export async function allow(call: Call<{ revoke?: boolean }>): Promise<void> {
  const { root, json, dryRun = false } = call;
  const file = findProject(call);
  const bin = join(profilePath(root, file), 'bin');
  if (call.options.revoke) {
    if (!dryRun) revokeProject(root, file);
    if (json) return printJson({ file, allowed: false, dryRun, bin, variables: {} });
    return printLines([plain(`${dryRun ? 'Would revoke' : 'Revoked'} ${file}`)]);
  }
  requireTrustedProject(file);
  const variables = dryRun ? projectEnvironment(root, readConfig(file)).variables : await fetchAndAllow(call, file);
  if (json) return printJson({ file, allowed: true, dryRun, bin, variables });
  const names = Object.keys(variables);
  const unfilled = hasSysroot(call, file) ? '' : ', once `ropkg env --sysroot` has filled it';
  const lines = [
    `${dryRun ? 'Would allow' : 'Allowed'} ${file}`,
    `  commands in: ${bin}`,
    `  for editors: ${sysrootPath(call, file)}${unfilled}`,
  ];
  printLines([...lines, ...(names.length > 0 ? [`  variables: ${names.join(' ')}`] : [])].map(plain));
}
