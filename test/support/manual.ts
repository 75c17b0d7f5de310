/** Types the commands of a page of the manual into one shell, as a user without root would. */
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { ownFile } from '../../base/home';
import { version } from '../../package.json';
import { HOST_ARCH } from '../../store/names';
import { eventually, start, tool } from './cli';
import { shareDebianCache, userRoot } from './namespaces';

/** Where the pages show the user's home. */
const HOME = '/home/you';
const PATIENCE = 900_000;
const ENDED = /ended with status (\d+)\n$/;

export const readPage = (path) => readFileSync(ownFile(path), 'utf8');

export function blocksOf(text, language) {
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\`$`, 'gms'))].map(([, block]) => block);
}

/** In a `console` block a command follows `$ `, and goes on in lines that start with `> `. The rest is its output. */
export function stepsOf(text) {
  return blocksOf(text, 'console')
    .flatMap((block) => block.split(/^\$ /m).slice(1))
    .map((step) => {
      const [, command, output] = /^(.*\n(?:>.*\n)*)([\s\S]*)$/.exec(step);
      return { command: command.replace(/^> ?/gm, ''), output };
    });
}

/** A word with a digit, such as a version, a time or a key, stands for any word, and a line `...` for any lines. */
export function patternOf(output) {
  const lines = output
    .split('\n')
    .slice(0, -1)
    .map((line) => {
      if (line === '...') return '(.*\\n)*';
      const words = line.split(/ +/).map((word) => (/\d/.test(word) ? '\\S+' : word.replace(/\W/g, '\\$&')));
      return `${words.join(' +')} *(\\n|$)`;
    });
  return new RegExp(`^${lines.join('')}$`);
}

/** A shell in a home that holds only the archive of `portable`, which is a folder. */
export async function openShell(t, portable) {
  const user = await userRoot(t);
  shareDebianCache(user);
  const archive = join(user.home, `ropkg-${version}-linux-${HOST_ARCH}.tar.xz`);
  tool(['tar', '-C', dirname(portable), '-I', 'xz -0 -T0', '-cf', archive, basename(portable)]);
  const env = { ...user.env, HOME: user.home, PATH: '/usr/bin:/bin', SHELL: '/bin/bash', XDG_DATA_HOME: '' };
  const shell = start([...user.prefix, 'bash', '--norc'], { interactive: true, env, cwd: user.home });
  t.teardown(async () => {
    shell.child.stdin.end('jobs -p | xargs -r kill; wait; ropkg daemon stop\n');
    await shell.finished;
  });
  const printed = () => stripVTControlCharacters(shell.seen.stdout).replaceAll('\r', '').replaceAll(user.home, HOME);
  const send = (text) => {
    shell.seen.stdout = '';
    shell.child.stdin.write(text);
  };
  return {
    home: user.home,
    async run(command) {
      send(`{ ${command}\n} </dev/null 2>&1; echo "ended with status $?"\n`);
      await eventually(() => ENDED.test(printed()), command, PATIENCE);
      return { status: Number(ENDED.exec(printed())[1]), output: printed().replace(ENDED, '') };
    },
    /** For a command that does not end by itself. It is stopped once it has printed `pattern`. */
    async runUntil(command, pattern) {
      send(`${command.replace(/\s*(#.*)?\n?$/, '')} </dev/null 2>&1 &\n`);
      await eventually(() => pattern.test(printed()), `${command} to print ${pattern}`, PATIENCE);
      await this.run('kill $!; wait $!');
    },
  };
}

export async function followSteps(t, shell, steps) {
  for (const { command, output } of steps) {
    const result = await shell.run(command);
    t.equal(result.status, 0, command.split('\n')[0], result);
    t.match(result.output, patternOf(output), 'it prints what the page shows');
  }
}
