/** Reads what a script in Perl or Python loads whatever happens: at its top level, and not on a condition. */
import { type Need, needsMatching, needsOf } from './need';

export function languageOf(path: string, text: string): 'perl' | 'python' | undefined {
  const named = /\.(p[lm]|py)(\.in)?$/.exec(path)?.[1] ?? /^#!.*\b(perl|python)/i.exec(text.slice(0, 200))?.[1];
  return named === undefined ? undefined : /^py/i.test(named) ? 'python' : 'perl';
}

export function needsOfScript(path: string, text: string): Need[] {
  const language = languageOf(path, text);
  if (language === 'perl') {
    const code = text.replace(/^__(END|DATA)__.*/ms, '').replace(/^=[a-z].*?(^=cut|$(?![\s\S]))/gms, '');
    return needsMatching('perl', code, /^use +(?:(?:base|parent) +(?:qw)?\W+)?([A-Za-z]\w*(?:::\w+)*)/gm);
  }
  if (language !== 'python') return [];
  const code = text.replace(/"""[\s\S]*?"""|'''[\s\S]*?'''/g, '');
  const imported = [...code.matchAll(/^import +([\w., ]+)|^from +(\w+)[\w.]* +import/gm)].flatMap(([, list, one]) =>
    (list ?? one ?? '').split(',').map((each) => each.trim().replace(/[. ].*/, '')),
  );
  const typelibs = [...code.matchAll(/require_version\(\s*['"](\w+)['"],\s*['"]([\d.]+)['"]/g)];
  // With no version, the one that programs mostly mean.
  const unversioned = [...code.matchAll(/^from gi\.repository import +([\w, ]+)/gm)]
    .flatMap(([, list = '']) => list.split(',').map((each) => each.trim().replace(/ .*/, '')))
    .filter((name) => !typelibs.some(([, versioned]) => versioned === name))
    .flatMap((name) =>
      (/^G[td]k$/.test(name) ? ['3.0'] : ['1.0', '2.0']).map((version) => `${name}-${version}.typelib`),
    );
  return [
    ...needsOf('file', unversioned),
    ...needsOf('python-module', imported),
    ...needsOf(
      'file',
      typelibs.map(([, name, version]) => `${name}-${version}.typelib`),
    ),
  ];
}
