import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { execute } from '../support/cli';
import { debianRoot } from '../support/debs';
import { userRoot } from '../support/namespaces';

const PACKAGES = ['texlive-latex-base', 'texlive-lang-german'];
const DOCUMENT = String.raw`\documentclass{article}\usepackage[ngerman]{babel}
\begin{document}Hallo $x^2$ \showhyphens{Silbentrennung}\end{document}`;

t.test('TeX makes a PDF for a user without root', async (t) => {
  const source = await debianRoot(...PACKAGES);
  for (const name of [...PACKAGES, 'tex-common'])
    t.notMatch((await source.json('info', name)).notes.join('\n'), /update-|fmtutil|updmap|mktexlsr|trigger/, name);
  const root = await userRoot(t);
  await root.ok('install', ...(await source.mirror()).flags, ...PACKAGES);
  writeFileSync(join(root.home, 'x.tex'), DOCUMENT);
  const ways = {
    run: (args) => root.try(['run', 'pdflatex', ...args]),
    pure: (args) =>
      root.try([
        'run',
        '--pure',
        'sh',
        '-c',
        `echo "$0" >/tmp/x.tex; cd /tmp; pdflatex ${args.join(' ')}`,
        DOCUMENT.replaceAll('\\', '\\\\'),
      ]),
    shim: (args) => execute([...root.prefix, join(root.path, 'bin/pdflatex'), ...args], { env: root.env }),
  };
  for (const [way, pdflatex] of Object.entries(ways)) {
    const result = await pdflatex([`-jobname=${way}`, '-halt-on-error', 'x.tex']);
    hasFields(t, result, { status: 0, stdout: /Sil-ben-tren-nung.*cmr10\.pfb.*Output written/s }, way);
    t.notMatch(result.stderr, /warning|mktexfmt/, 'the system has the format');
    if (way !== 'pure') t.match(readFileSync(join(root.home, `${way}.pdf`), 'latin1'), /^%PDF-/);
  }

  // Debian's script writes the languages in any order, and only if dpkg says that TeX Live is there.
  writeFileSync(join(root.home, 'dpkg-query'), '#!/bin/sh\nprintf "install ok installed"', { mode: 0o755 });
  await root.ok('run', 'sh', '-c', 'PATH=$PWD:$PATH update-language -d .');
  const lines = (text) =>
    text
      .split('\n')
      .map((line) => line.replace(/%.*/, '').trim())
      .filter(Boolean)
      .sort();
  for (const name of ['language.dat', 'language.def', 'language.dat.lua'])
    t.strictSame(
      lines(await root.ok('run', 'cat', `/var/lib/texmf/tex/generic/config/${name}`)),
      lines(readFileSync(join(root.home, name), 'utf8')),
      name,
    );
});

t.test('the engines alone find their configuration', async (t) => {
  const root = await debianRoot('texlive-binaries');
  const result = await root.try(['run', '-p', 'texlive-binaries', '--', 'kpsewhich', '-var-value=VARTEXFONTS']);
  hasFields(t, result, { status: 0, stdout: '/tmp/texfonts\n', stderr: '' });
});
