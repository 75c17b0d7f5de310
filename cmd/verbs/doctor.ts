import { apparmorProfile } from '../../sandbox/apparmor';
import { examine } from '../../system/query/doctor';
import type { Call } from '../call';
import { printJson, printLines, table } from '../output';

export async function doctor({ root, json, options }: Call<{ apparmor?: boolean }>): Promise<number> {
  if (options.apparmor) {
    if (json) printJson({ profile: apparmorProfile() });
    else printLines([apparmorProfile().trimEnd()]);
    return 0;
  }
  const findings = await examine(root);
  const rows = findings.flatMap(({ ok, check, detail, neededFor, hint }) => [
    [ok ? 'ok' : 'FAIL', check, ok ? detail : `${detail} (needed for ${neededFor})`],
    ...(hint ? [['', '', `hint: ${hint}`]] : []),
  ]);
  if (json) printJson(findings);
  else printLines(table(rows));
  return findings.every((finding) => finding.ok) ? 0 : 1;
}
