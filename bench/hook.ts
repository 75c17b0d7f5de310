/** What the hook adds to a prompt at which nothing has changed, beside direnv's. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../base/fs/files';
import { type Contender, race, record, recordTimes } from './measure';
import { fresh, ropkg, run } from './shell';

const PROMPTS = 200;

interface Shell {
  argv: string[];
  /** The name of the function that direnv's hook defines. */
  direnv: string;
  /** Prints the seconds that `PROMPTS` calls take, after one that enters the project. */
  loop(call: string): string;
}

const posixLoop = (call: string): string => `${call}; [ "$GREETING" = hello ] || exit 1
  start=$(date +%s.%N); for ((i = 0; i < ${PROMPTS}; i++)); do ${call}; done; echo $start $(date +%s.%N)`;
const fishLoop = (call: string): string => `${call}; test "$GREETING" = hello; or exit 1
  set start (date +%s.%N); for i in (seq ${PROMPTS}); ${call}; end; echo $start (date +%s.%N)`;

const SHELLS: Record<string, Shell> = {
  bash: { argv: ['bash', '--norc', '-c'], direnv: '_direnv_hook', loop: posixLoop },
  zsh: { argv: ['zsh', '-f', '-c'], direnv: '_direnv_hook', loop: posixLoop },
  fish: { argv: ['fish', '--no-config', '-c'], direnv: '__direnv_export_eval', loop: fishLoop },
};

export async function hook(): Promise<void> {
  const home = fresh('hook');
  const root = join(home, 'root');
  const project = makeFolder(join(home, 'project'));
  const env = { HOME: home, XDG_DATA_HOME: join(home, 'data'), XDG_CONFIG_HOME: join(home, 'config') };
  // The hook reads the lock, so it must have a real length.
  writeFileSync(join(project, 'ropkg.toml'), 'debian = ["python3", "make", "git"]\n[env]\nGREETING = "hello"\n');
  writeFileSync(join(project, '.envrc'), 'export GREETING=hello\n');
  run(ropkg(root, 'allow', project));
  run(['direnv', 'allow', project], { env });
  const cwd = makeFolder(join(project, 'src/deep'));
  for (const [name, { argv, direnv, loop }] of Object.entries(SHELLS)) {
    const contender = (script: string, call: string): Contender => ({
      prepare: () => (): number => {
        const [start = 0, end = 0] = run([...argv, `${script}\n${loop(call)}`], { cwd, env })
          .split(' ')
          .map(Number);
        return ((end - start) * 1000) / PROMPTS;
      },
    });
    const times = await race(3, {
      ropkg: contender(run(ropkg(root, 'hook', name)), '_ropkg_hook'),
      direnv: contender(run(['direnv', 'hook', name]), direnv),
    });
    recordTimes(`an unchanged prompt in ${name}`, times);
    record(`an unchanged prompt in ${name}: ropkg / direnv`, times.ropkg / times.direnv, 'x', { atMost: 1 });
  }
}
