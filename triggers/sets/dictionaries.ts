/**
 * The hash files of aspell and ispell, which Debian ships as lists of words. They are written where the programs look,
 * in place of Debian's links into /var/lib.
 */
import { RopkgError } from '../../base/errors';
import type { GeneratorContext } from '../generator-context';

/** A dictionary asks for its hash files with a file LANGUAGE.compat. */
async function languagesOf(context: GeneratorContext, checker: string): Promise<string[]> {
  const names = await context.files.list(`/var/lib/${checker}`);
  return names.flatMap((name) => /^(.+)\.compat$/.exec(name)?.[1] ?? []).sort();
}

/** The first of these lists that exists, as a byte string with a word on each line. */
async function readWords(context: GeneratorContext, paths: string[]): Promise<string> {
  for (const path of paths) {
    const packed = await context.files.read(path);
    if (!packed) continue;
    const input = gunzip(path, packed).toString('latin1');
    return path.endsWith('.cwl.gz') ? (await context.run(['prezip-bin', '-d'], { input })).toString('latin1') : input;
  }
  throw new RopkgError('not-found', `no package has ${paths.join(' or ')}`);
}

function gunzip(path: string, packed: Buffer): Buffer {
  try {
    return process.getBuiltinModule('node:zlib').gunzipSync(packed, { maxOutputLength: 256 * 2 ** 20 });
  } catch (cause) {
    throw new RopkgError('invalid', `${path} is not a gzip file of up to 256 MiB`, { cause });
  }
}

export async function buildAspellHashes(context: GeneratorContext): Promise<void> {
  // A sandbox that cannot start must not pass for a broken dictionary.
  await context.run(['aspell', '--version']);
  context.makeFolder('/usr/lib/aspell');
  for (const language of await languagesOf(context, 'aspell')) {
    const contents = await context.text(`/usr/share/aspell/${language}.contents`);
    for (const name of contents.match(/(?<=^[ \t]*)[^\s#/]+(?=\s*$)/gm) ?? [language]) {
      await context.attempt(`aspell's dictionary ${name}`, async () => {
        const lists = ['mwl', 'wl', 'cwl'].map((kind) => `/usr/share/aspell/${name}.${kind}.gz`);
        const options = ['--dont-validate-affixes', '--local-data-dir=/usr/lib/aspell', `--lang=${language}`];
        await context.run(['aspell', ...options, 'create', 'master', `/out/usr/lib/aspell/${name}.rws`], {
          input: await readWords(context, lists),
        });
      });
    }
  }
}

export async function buildIspellHashes(context: GeneratorContext): Promise<void> {
  const folder = '/usr/lib/ispell';
  const languages = await languagesOf(context, 'ispell');
  await context.run(['ispell', '-v']);
  context.makeFolder(folder);
  for (const language of languages) {
    await context.attempt(`ispell's dictionary ${language}`, async () => {
      // buildhash reads its list twice, and writes its counts beside it.
      const words = await readWords(context, [`/usr/share/ispell/${language}.mwl.gz`]);
      context.write(`/tmp/${language}`, Buffer.from(words, 'latin1'));
      const affixes = `${folder}/${language}.aff`;
      const hash = `/out${folder}/${language}.hash`;
      await context.run(['buildhash', '-s', `/out/tmp/${language}`, affixes, hash]);
    });
  }
  // Debian asks which is to be the default, and proposes English where the locale does not say.
  const shipped = (await context.files.list(folder)).flatMap((name) => /^(.+)\.hash$/.exec(name)?.[1] ?? []);
  const all = [...languages, ...shipped].filter((name) => name !== 'default').sort();
  const chosen = ['american', 'british'].find((name) => all.includes(name)) ?? all[0];
  if (chosen) for (const kind of ['hash', 'aff']) context.link(`${folder}/default.${kind}`, `${chosen}.${kind}`);
}
