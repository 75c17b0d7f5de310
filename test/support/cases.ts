import { hasFields } from './assert';
import cases from './debian-cases.json';

export const BASE = ['dash', 'coreutils', 'grep'];

/** Cases whose output was confirmed on a minimal Debian 12. With no names, all of them. */
export function casesNamed(...names) {
  if (names.length === 0) return cases;
  return names.map((name) => {
    const found = cases.find((each) => each.name === name);
    if (!found) throw new Error(`debian-cases.json has no case ${name}`);
    return found;
  });
}

export async function runCase(t, root, { name, packages, script, stdout, exercises }, cwd) {
  const flags = [...BASE, ...packages].flatMap((each) => ['-p', each]);
  const result = await root.try(['run', ...flags, '--', 'sh', '-c', `mkdir ${name} && cd ${name} && { ${script}\n}`], {
    cwd,
  });
  hasFields(t, { ...result, stdout: result.stdout.trim() }, { status: 0, stdout }, `${name}: ${exercises}`);
}
