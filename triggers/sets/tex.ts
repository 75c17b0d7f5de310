/**
 * TeX's configuration, lists of files, font maps and formats. Debian's scripts that join the packages' pieces of
 * configuration ask dpkg what is installed, so that part is done here. TeX Live's own tools do the rest.
 */
import { IMAGE_TIME } from '../../squashfs/writer';
import type { GeneratorContext } from '../generator-context';

const VARIABLE = '/var/lib/texmf';
const DISTRIBUTION = '/usr/share/texlive/texmf-dist';
const PIECES = '/var/lib/tex-common';
const LANGUAGES = 'tex/generic/config';
/** The two trees, by the names that they have among the pieces and in the joined files. */
const TREES = { texlive: 'TEXLIVEDIST', texmf: 'DEBIAN' };

type Language = Record<string, string | undefined>;

/** Each line is `name=german file=loadhyph-de.tex ...`. A later one adds to an earlier one of the same name. */
function parseLanguages(text: string): Language[] {
  const languages = new Map<string, Language>();
  for (const line of text.split('\n').filter((each) => !/^\s*%/.test(each))) {
    const pairs = [...line.matchAll(/(\w+)=(?:"([^"]*)"|'([^']*)'|(\S*))/g)];
    const fields: Language = Object.fromEntries(pairs.map(([, key, ...values]) => [key, values.join('')]));
    if (fields.name) languages.set(fields.name, { ...languages.get(fields.name), ...fields });
  }
  return [...languages.values()];
}

const synonymsOf = ({ synonyms }: Language): string[] => (synonyms ? synonyms.split(',') : []);

function forLatex(language: Language): string {
  return [`${language.name} ${language.file}\n`, ...synonymsOf(language).map((name) => `=${name}\n`)].join('');
}

function forEtex({ name, file, lefthyphenmin, righthyphenmin }: Language): string {
  return `\\addlanguage{${name}}{${file}}{}{${lefthyphenmin || 2}}{${righthyphenmin || 3}}\n`;
}

function forLuatex(language: Language): string {
  const quoted = (text: string | undefined): string | undefined => (text === undefined ? text : `'${text}'`);
  const fields = {
    loader: quoted(language.file),
    lefthyphenmin: language.lefthyphenmin || '2',
    righthyphenmin: language.righthyphenmin || '3',
    synonyms: `{ ${synonymsOf(language).map(quoted).join(', ')} }`,
    patterns: quoted(language.file_patterns),
    hyphenation: quoted(language.file_exceptions),
    special: quoted(language.luaspecial),
  };
  const lines = Object.entries(fields).flatMap(([key, value]) => (value ? `    ${key} = ${value},\n` : []));
  return `  ['${language.name}'] = {\n${lines.join('')}  },\n`;
}

const LANGUAGE_FILES = [
  { name: 'language.dat', start: 'language.us', format: forLatex, end: '' },
  { name: 'language.def', start: 'language.us.def', format: forEtex, end: '\n\\uselanguage {USenglish}\n' },
  { name: 'language.dat.lua', start: 'language.us.lua', format: forLuatex, end: '}\n' },
];

async function joinConfiguration(context: GeneratorContext): Promise<void> {
  const write = (path: string, texts: string[]): void => context.write(path, Buffer.from(texts.join(''), 'latin1'));
  const pieces = async (folder: string, suffix: string): Promise<string[]> =>
    (await context.textsIn(folder, suffix)).map((text) => `${text}\n`);
  write('/etc/texmf/web2c/texmf.cnf', await pieces('/etc/texmf/texmf.d', '.cnf'));
  const hyphens: string[] = [];
  for (const [tree, mark] of Object.entries(TREES)) {
    write(`${VARIABLE}/fmtutil.cnf-${mark}`, await pieces(`${PIECES}/fmtutil-cnf/${tree}`, '.cnf'));
    write(`${VARIABLE}/updmap.cfg-${mark}`, await pieces(`${PIECES}/fontmap-cfg/${tree}`, '.cfg'));
    hyphens.push(...(await pieces(`${PIECES}/hyphen-cnf/${tree}`, '.cnf')));
  }
  const languages = parseLanguages(hyphens.join(''));
  for (const { name, start, format, end } of LANGUAGE_FILES) {
    const head = await context.text(`${DISTRIBUTION}/${LANGUAGES}/${start}`);
    if (head) write(`${VARIABLE}/${LANGUAGES}/${name}`, [head, ...languages.map(format), end]);
  }
}

export async function setUpTex(context: GeneratorContext): Promise<void> {
  const has = async (path: string): Promise<boolean> => (await context.files.resolve(path)) !== undefined;
  const run = (...command: string[]): Promise<Buffer> =>
    context.run(command, {
      writable: [VARIABLE, '/etc/texmf/web2c'],
      env: { SOURCE_DATE_EPOCH: String(IMAGE_TIME), FORCE_SOURCE_DATE: '1' },
    });
  await joinConfiguration(context);
  // The engines come without TeX Live's tools, fonts and macros.
  if (!(await has('/usr/bin/mktexlsr'))) return;
  context.report({ type: 'note', message: "Making TeX's formats; later calls will be quick" });
  for (const name of ['web2c', 'fonts']) context.makeFolder(`${VARIABLE}/${name}`);
  await run('mktexlsr', VARIABLE, '/usr/share/texmf', DISTRIBUTION);
  if (await has('/usr/bin/context'))
    await context.attempt("ConTeXt's list of files", () => run('mtxrun', '--generate'));
  await context.attempt("TeX's font maps", () => run('updmap', '--sys', '--nohash'));
  await context.attempt("some of TeX's formats", () =>
    run('fmtutil', '--sys', '--all', '--strict', '--no-error-if-no-engine=luajittex,mfluajit,luajithbtex'),
  );
  await run('mktexlsr', VARIABLE);
  // On a booted system /var is the machine's own. This line goes before those of the packages.
  context.write('/usr/lib/tmpfiles.d/00-ropkg-tex.conf', `L ${VARIABLE} - - - - /ro/.system${VARIABLE}\n`);
}
