/** The shell's arithmetic, on signed numbers of 64 bits. */
import type { Process } from './process';

type Lazy = () => bigint;

/** The expression is wrong, or has something that is not modelled. */
class NotCalculated extends Error {}

const MAX_TOKENS = 1000;
const TOKEN = /\w+|<<=?|>>=?|\+\+|--|\*\*|&&|\|\||[-+*/%&|^<>=!]=|[^ \t\n]/g;
const NAME = /^[A-Za-z_]\w*$/;

function refuse(): never {
  throw new NotCalculated();
}

const divisor = (value: bigint): bigint => value || refuse();
const distance = (value: bigint): bigint => (value >= 0n && value < 64n ? value : refuse());

/** From the loosest to the tightest. The right operand is calculated only when it is needed. */
const LEVELS: Record<string, (a: bigint, b: Lazy) => bigint | boolean>[] = [
  { '||': (a, b) => a !== 0n || b() !== 0n },
  { '&&': (a, b) => a !== 0n && b() !== 0n },
  { '|': (a, b) => a | b() },
  { '^': (a, b) => a ^ b() },
  { '&': (a, b) => a & b() },
  { '==': (a, b) => a === b(), '!=': (a, b) => a !== b() },
  { '<': (a, b) => a < b(), '<=': (a, b) => a <= b(), '>': (a, b) => a > b(), '>=': (a, b) => a >= b() },
  { '<<': (a, b) => a << distance(b()), '>>': (a, b) => a >> distance(b()) },
  { '+': (a, b) => a + b(), '-': (a, b) => a - b() },
  { '*': (a, b) => a * b(), '/': (a, b) => a / divisor(b()), '%': (a, b) => a % divisor(b()) },
];
const UNARY = new Map<string, (a: bigint) => bigint | boolean>([
  ['+', (a): bigint => a],
  ['-', (a): bigint => -a],
  ['~', (a): bigint => ~a],
  ['!', (a): boolean => a === 0n],
]);

const wrap = (value: bigint | boolean): bigint => BigInt.asIntN(64, BigInt(value));

/** A decimal, octal or hexadecimal number as C writes it. Undefined if it is none, or too large. */
export function parseInteger(text: string): bigint | undefined {
  const [, sign, digits] = /^[ \t\n]*([-+]?)(0[xX][\da-fA-F]{1,16}|0[0-7]{0,22}|[1-9]\d{0,18})$/.exec(text) ?? [];
  const value = digits === undefined ? undefined : BigInt(digits.replace(/^0(?=\d)/, '0o'));
  if (value === undefined || value !== wrap(value)) return undefined;
  return sign === '-' ? -value : value;
}

function compile(tokens: string[], process: Process): Lazy {
  const take = (token: string): boolean => tokens[0] === token && Boolean(tokens.shift());
  const load = (name: string): bigint => {
    const text = process.variables.get(name);
    if (text === undefined && process.options.has('nounset')) refuse();
    return text ? (parseInteger(text) ?? refuse()) : 0n;
  };
  const store = (name: string, value: bigint): bigint => {
    process.assign(name, String(value));
    return value;
  };
  const primary = (): Lazy => {
    const token = tokens.shift() ?? '';
    const unary = UNARY.get(token);
    if (unary) {
      const operand = primary();
      return () => wrap(unary(operand()));
    }
    if (token === '(') {
      const inner = assignment();
      return take(')') ? inner : refuse();
    }
    if (process.isBash && (token === '++' || token === '--') && NAME.test(tokens[0] ?? '')) {
      const name = tokens.shift() as string;
      return () => store(name, wrap(load(name) + (token === '++' ? 1n : -1n)));
    }
    if (!NAME.test(token)) {
      const value = parseInteger(token) ?? refuse();
      return () => value;
    }
    const step = process.isBash && (take('++') ? 1n : take('--') && -1n);
    return step ? (): bigint => wrap(store(token, wrap(load(token) + step)) - step) : (): bigint => load(token);
  };
  const binary = (level: number): Lazy => {
    const operators = LEVELS[level];
    if (!operators) return primary();
    let result = binary(level + 1);
    while (Object.hasOwn(operators, tokens[0] ?? '')) {
      const left = result;
      const apply = operators[tokens.shift() as string] ?? refuse;
      const right = binary(level + 1);
      result = (): bigint => wrap(apply(left(), right));
    }
    return result;
  };
  const conditional = (): Lazy => {
    const test = binary(0);
    if (!take('?')) return test;
    const yes = assignment();
    const no = take(':') ? conditional() : refuse();
    return () => (test() ? yes() : no());
  };
  const assignment = (): Lazy => {
    const [name = '', operator = ''] = tokens;
    if (!NAME.test(name) || !/^([-+*/%&|^]|<<|>>)?=$/.test(operator)) return conditional();
    tokens.splice(0, 2);
    const apply = LEVELS.map((level) => level[operator.slice(0, -1)]).find(Boolean);
    const right = assignment();
    if (!apply) return () => store(name, right());
    return () => {
      // The right side may change the variable, and dash reads it only afterwards.
      const before = load(name);
      const value = right();
      return store(name, wrap(apply(process.isBash ? before : load(name), () => value)));
    };
  };
  const whole = assignment();
  return tokens.length === 0 ? whole : refuse();
}

/** Undefined if the shell would report an error, or if the expression is not modelled. */
export function calculate(expression: string, process: Process): bigint | undefined {
  const tokens = expression.match(TOKEN) ?? [];
  try {
    return tokens.length > MAX_TOKENS ? undefined : compile([...tokens], process)();
  } catch (error) {
    if (error instanceof NotCalculated) return undefined;
    throw error;
  }
}
