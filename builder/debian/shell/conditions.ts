/** The `test` command. */
import type { FileSystem } from './types';

type Unary = (operand: string, path: string, files: FileSystem) => boolean;

const exists: Unary = (operand, path, files) => operand !== '' && files.kind(path, true) !== undefined;
const isLink: Unary = (_, path, files) => files.kind(path, false) === 'symlink';
const never: Unary = () => false;

const UNARY: Record<string, Unary> = {
  '-n': (operand) => operand !== '',
  '-z': (operand) => operand === '',
  '-f': (_, path, files) => files.kind(path, true) === 'file',
  '-d': (operand, path, files) => operand !== '' && files.kind(path, true) === 'directory',
  '-x': (operand, path, files) => operand !== '' && files.isExecutable(path),
  '-s': (operand, path, files) => exists(operand, path, files) && files.read(path) !== '',
  ...{ '-e': exists, '-r': exists, '-w': exists, '-O': exists, '-L': isLink, '-h': isLink },
  ...Object.fromEntries([...'bcpStugk'].map((letter) => [`-${letter}`, never])),
};

const BINARY: Record<string, (a: string, b: string) => boolean> = {
  '=': (a, b) => a === b,
  '==': (a, b) => a === b,
  '!=': (a, b) => a !== b,
  '-eq': (a, b) => Number(a) === Number(b),
  '-ne': (a, b) => Number(a) !== Number(b),
  '-lt': (a, b) => Number(a) < Number(b),
  '-le': (a, b) => Number(a) <= Number(b),
  '-gt': (a, b) => Number(a) > Number(b),
  '-ge': (a, b) => Number(a) >= Number(b),
  // Every file has the same time.
  '-nt': () => false,
  '-ot': () => false,
  '-ef': (a, b) => a === b,
};

export function evaluateTest(args: string[], files: FileSystem, resolve: (path: string) => string): boolean {
  const words = [...args];
  const take = (word: string): boolean => words[0] === word && words.length > 1 && Boolean(words.shift());
  const primary = (): boolean => {
    const [first = '', second = '', third] = words;
    if (Object.hasOwn(BINARY, second) && third !== undefined)
      return Boolean(words.splice(0, 3) && BINARY[second]?.(first, third));
    if (take('!')) return !primary();
    if (take('(')) return [either(), words.shift()][0] as boolean;
    if (Object.hasOwn(UNARY, first) && words.length > 1)
      return Boolean(words.splice(0, 2) && UNARY[first]?.(second, resolve(second), files));
    return Boolean(words.shift());
  };
  const chain = (operator: string, next: () => boolean): boolean[] => {
    const values = [next()];
    while (take(operator)) values.push(next());
    return values;
  };
  const either = (): boolean => chain('-o', () => chain('-a', primary).every(Boolean)).some(Boolean);
  return either();
}
