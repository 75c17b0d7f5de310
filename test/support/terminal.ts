import { eventually, start } from './cli';

const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/** An interactive shell on a real terminal. `type` resolves to what a line printed, with the prompt that followed. */
export function terminal(t, argv, { prefix = [], env = {}, cwd = '/' } = {}) {
  const command = `stty cols 4000 -echo; exec ${argv.map(quote).join(' ')}`;
  const running = start([...prefix, 'env', 'SHELL=/bin/sh', 'script', '-qefc', command, '/dev/null'], {
    interactive: true,
    env: { TERM: 'dumb', ...env },
    cwd,
  });
  t.teardown(() => {
    running.child.stdin.end('exit\n');
    return running.finished;
  });
  let count = 0;
  const type = async (line) => {
    const from = running.seen.stdout.length;
    const mark = `done-${++count}`;
    running.child.stdin.write(`${line}\necho done-''${count}\n`);
    await eventually(() => running.seen.stdout.includes(mark, from), `${line}, in ${argv[0]}`);
    return running.seen.stdout.slice(from, running.seen.stdout.indexOf(mark, from)).replaceAll('\r', '');
  };
  /** The value of some words, without the echo of the line that asks for it. */
  const value = async (words) => /<<(.*?)>>/s.exec(await type(`printf '<''<%s>''>\\n' ${words}`))?.[1];
  /** For a program that reads the terminal itself. */
  const press = (keys) => running.child.stdin.write(keys);
  let seenUpTo = 0;
  /** Waits for a text that follows the last one that was waited for. */
  const waitFor = async (text) => {
    await eventually(() => running.seen.stdout.includes(text, seenUpTo), `${text}, in ${argv[0]}`);
    seenUpTo = running.seen.stdout.indexOf(text, seenUpTo) + text.length;
  };
  return { type, value, press, waitFor };
}
