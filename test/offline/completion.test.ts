import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { VERBS } from '../../cmd/definitions';
import { execute, fails, ROPKG, scratch, TestRoot } from '../support/cli';
import { sampleRoot } from '../support/exported';
import { deadAddress } from '../support/server';

/** Each prints the candidates for the command line in $LINE. zsh's own functions need a terminal, so they are stood in for. */
const SHELLS = {
  bash: `. <(ropkg completion bash); read -ra COMP_WORDS <<<"$LINE"; [[ $LINE == *' ' ]] && COMP_WORDS+=('')
    COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); compopt() { ls; }; _ropkg; printf '%s\\n' "\${COMPREPLY[@]}"`,
  zsh: `compdef() { :; }; _files() { ls; }; _describe() { print -l -- \${(M)\${\${(P)2}%%:*}:#$words[-1]*}; }
    source <(ropkg completion zsh); words=("\${(@s: :)LINE}"); CURRENT=$#words; _ropkg`,
  fish: 'ropkg completion fish | source; complete -C $LINE | cut -f1',
};

t.test('completion', async (t) => {
  const root = new TestRoot();
  const cwd = scratch();
  const { folder, key } = await (await sampleRoot()).mirror();
  await root.ok('repo', 'add', 'main', folder, '--key', key);
  await root.ok('install', 'json++');
  writeFileSync(join(cwd, 'one.toml'), '');
  const cases = {
    'ropkg ins': 'install',
    'ropkg repo ': 'add list prune publish remove withdraw',
    'ropkg repo remove ': 'main',
    'ropkg install js': 'json json++',
    'ropkg install --dr': '--dry-run',
    'ropkg remove ': 'json++',
    'ropkg run -p od': 'odd',
    'ropkg run --pure ': 'jt',
    'ropkg rollback ': '1',
    'ropkg mount --driver ': 'fuse-native kernel',
    'ropkg apply ': 'one.toml',
    'ropkg doctor ': '',
    'ropkg --root /nonexistent remove ': '',
    [`ropkg why --root ${root.path} libj`]: 'libjson',
    [`ropkg install --repo ${await deadAddress()} --key ${key} js`]: 'json++',
  };
  for (const [shell, script] of Object.entries(SHELLS)) {
    for (const [LINE, expected] of Object.entries(cases)) {
      const env = { LINE, ROPKG_ROOT: root.path, PATH: `${dirname(ROPKG)}:${process.env.PATH}`, HOME: scratch() };
      const { stdout, stderr } = await execute([shell, '-c', script], { env, cwd });
      t.same([stdout.split('\n').filter(Boolean).sort().join(' '), stderr], [expected, ''], `${shell}: ${LINE}`);
    }
  }
  fails(t, await root.try(['completion', 'csh']), /there is no completion for csh; choose bash, zsh, fish/, 2);
});

t.test('the manual page has every verb and option, and groff finds no fault', async (t) => {
  const input = await new TestRoot().ok('manual');
  const { stdout, stderr } = await execute(['groff', '-man', '-ww', '-Tascii', '-P-cbou', '-rLL=200n'], { input });
  t.equal(stderr, '');
  const wanted = VERBS.flatMap(({ usage, options }) => [`ropkg ${usage}`, ...options.map(({ flags }) => flags)]);
  t.same(
    wanted.filter((text) => !stdout.includes(text)),
    [],
  );
});
