/** The `test` command, and bash's `[[ ]]`. Undefined stands for a question that is not modelled. */
import type { TestExpression } from 'unbash';
import { calculate } from './arithmetic';
import type { Process } from './process';
import type { Expander } from './words';

/** `error` makes the shell complain, with status 2. */
type Answer = boolean | 'error' | undefined;

const UNARY = /^-[a-hknoprstuvwxzGLNORS]$/;
const BINARY = /^(==?|!=|<|>|-(eq|ne|lt|le|gt|ge|nt|ot|ef))$/;
const SYNTAX = /^([!()]|-[ao])$/;

const COMPARISONS: Record<string, (a: bigint, b: bigint) => boolean> = {
  '-eq': (a, b) => a === b,
  '-ne': (a, b) => a !== b,
  '-lt': (a, b) => a < b,
  '-le': (a, b) => a <= b,
  '-gt': (a, b) => a > b,
  '-ge': (a, b) => a >= b,
};

const not = (answer: Answer): Answer => (typeof answer === 'boolean' ? !answer : answer);

const isOperand = (word: string | undefined): word is string =>
  word !== undefined && !SYNTAX.test(word) && !BINARY.test(word) && !UNARY.test(word);

function unary(operator: string, operand: string, process: Process): Answer {
  if (operator === '-n' || operator === '-z') return (operand === '') === (operator === '-z');
  // Nobody is at the keyboard.
  if (operator === '-t') return /^\d$/.test(operand) ? false : undefined;
  if (operator === '-v' && process.isBash && /^[A-Za-z_]\w*$/.test(operand))
    return process.variables.get(operand) !== undefined;
  if (/[aovNR]/.test(operator)) return undefined;
  const { files } = process.host;
  const path = process.resolve(operand);
  const needsFolder = /\/\.?$/.test(operand);
  if (operand === '/dev/null') return /[cerwOG]/.test(operator);
  const kind = files.kind(path, needsFolder || !/[Lh]/.test(operator));
  if (!kind || (needsFolder && kind !== 'directory')) return false;
  if (operator === '-x') return files.isExecutable(path);
  if (operator === '-s') {
    const text = files.read(path);
    process.decideBy(text ?? '');
    return text !== '';
  }
  if (/[ugkOG]/.test(operator)) return undefined;
  // Scripts run as root, who may read and write anything.
  return (
    /[erw]/.test(operator) || kind === { '-f': 'file', '-d': 'directory', '-L': 'symlink', '-h': 'symlink' }[operator]
  );
}

function compareFiles(a: string, operator: string, b: string, process: Process): Answer {
  const { files } = process.host;
  const [left, right] = [a, b].map((operand) => {
    const path = process.resolve(operand);
    return unary('-e', operand, process) ? files.realPath(path) : undefined;
  });
  if (operator === '-ef') return left !== undefined && left === right;
  const [newer, older] = operator === '-nt' ? [left, right] : [right, left];
  // Files have no times here.
  if (!newer || newer === older) return false;
  return older ? undefined : process.isBash;
}

function binary(a: string, operator: string, b: string, process: Process): Answer {
  if (operator === '==' && !process.isBash) return 'error';
  if (operator.endsWith('=')) return (a === b) !== (operator === '!=');
  if (operator === '<' || operator === '>') return operator === '<' ? a < b : a > b;
  const compare = COMPARISONS[operator];
  if (!compare) return compareFiles(a, operator, b, process);
  if ([a, b].some((text) => /\d{19}|[\n-\r]/.test(text))) return undefined;
  return [a, b].every((text) => /^[ \t]*[-+]?\d+[ \t]*$/.test(text)) ? compare(BigInt(a), BigInt(b)) : 'error';
}

/** Shells disagree where an operand looks like an operator, so such an expression has no answer. */
function expression(args: string[], process: Process): Answer {
  const words = [...args];

  const take = (word: string): boolean => words[0] === word && Boolean(words.shift());
  const primary = (): Answer => {
    if (take('!')) return words[0] === '!' ? undefined : not(primary());
    if (take('(')) {
      const inner = either();
      return take(')') ? inner : undefined;
    }
    const first = words.shift() ?? '!';
    if (UNARY.test(first)) return isOperand(words[0]) ? unary(first, words.shift() as string, process) : undefined;
    if (!isOperand(first)) return undefined;
    if (!BINARY.test(words[0] ?? '')) return first !== '';
    const [operator = '', second] = words.splice(0, 2);
    return isOperand(second) ? binary(first, operator, second, process) : undefined;
  };
  const chain = (operator: string, next: () => Answer): Answer => {
    const answers = [next()];
    while (take(operator)) answers.push(next());
    if (answers.includes(undefined)) return undefined;
    if (answers.includes('error')) return 'error';
    return operator === '-a' ? answers.every(Boolean) : answers.some(Boolean);
  };
  const either = (): Answer => chain('-o', () => chain('-a', primary));
  const answer = either();
  return words.length === 0 ? answer : undefined;
}

function answerTest(args: string[], process: Process): Answer {
  const [first = '', second = '', third = ''] = args;
  if (args.length < 2) return first !== '';
  if (args.length === 3 && BINARY.test(second)) return binary(first, second, third, process);
  if (args.length <= 4 && first === '!' && !SYNTAX.test(second)) return not(answerTest(args.slice(1), process));
  if (args.length === 2 && UNARY.test(first)) return unary(first, second, process);
  // These are what `[ -z $words ]`, `[ $words = word ]` and `[ $empty = word ]` come to.
  if (args.slice(Number(UNARY.test(first))).every(isOperand) || (isOperand(first) && isOperand(second))) return 'error';
  if (args.length === 2 && BINARY.test(first) && /^\w*$/.test(second)) return 'error';
  return expression(args, process);
}

export function evaluateTest(args: string[], process: Process): number | undefined {
  const answer = answerTest(args, process);
  return answer === 'error' ? process.complain(2) : answer === undefined ? undefined : Number(!answer);
}

export function evaluateConditional(node: TestExpression, words: Expander, process: Process): boolean | undefined {
  const inner = (each: TestExpression): boolean | undefined => evaluateConditional(each, words, process);
  const plain = (answer: Answer): boolean | undefined => (answer === 'error' ? undefined : answer);
  switch (node.type) {
    case 'TestGroup':
      return inner(node.expression);
    case 'TestNot':
      return node.negations.reduce((answer) => plain(not(answer)), inner(node.operand));
    case 'TestLogical': {
      const neutral = node.operator === '&&';
      return node.operands.reduce<boolean | undefined>(
        (answer, next) => (answer === neutral ? inner(next) : answer),
        neutral,
      );
    }
    case 'TestUnary': {
      const operand = words.text(node.operand);
      return process.decideBy(operand) && plain(unary(node.operator, operand, process));
    }
    case 'TestBinary': {
      const left = words.text(node.left);
      const compare = COMPARISONS[node.operator];
      if (node.operator === '=~')
        return process.decideBy(left) && left.length < 200
          ? words.regularExpression(node.right)?.test(left)
          : undefined;
      if (node.operator.endsWith('='))
        return process.decideBy(left) && words.pattern(node.right)(left) !== (node.operator === '!=');
      const right = words.text(node.right);
      if (!compare) return process.decideBy(left, right) && plain(binary(left, node.operator, right, process));
      const [a, b] = [left, right].map((text) => calculate(text || '0', process));
      return a === undefined || b === undefined ? undefined : compare(a, b);
    }
  }
}
