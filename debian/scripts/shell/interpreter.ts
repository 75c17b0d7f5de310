/**
 * Follows a script as dash or bash would run it. Control flow, variables and redirections are worked out here; every
 * other command goes to a `Host`, which knows what it would do. Whatever is not modelled exactly gets a note.
 */

import {
  type AndOr,
  type Assignment,
  type Case,
  type Command,
  type CompoundList,
  type Function as Definition,
  type ParsedScript,
  type Pipeline,
  type PipelineNode,
  parse,
  type Redirection,
  type Statement,
} from 'unbash';
import type { FailedPart } from '../../../store/undone-steps';
import type { Builtin, ShellAccess } from './access';
import { builtinOf, PASSING, SPECIAL, takeOptions } from './builtins';
import { evaluateConditional } from './conditions';
import { DEFAULT_IFS, type Descriptor, Process } from './process';
import { PROGRAMS } from './programs';
import { redirect } from './redirections';
import { GiveUp, type Host, type Invocation, Jump, MAX_TEXT, type State, type Streams, UNKNOWN } from './types';
import { Expander } from './words';

/** Debian's longest scripts take a few thousand steps. */
const LIMITS = { steps: 200_000, depth: 200 };
/** Their operands are expanded as assignments are. */
const DECLARING = /^(local|export|readonly|declare|typeset)$/;

/** These do nothing with an unknown argument but pass it on or show it. */
const SILENT = /^(basename|dirname|logger|log_\w+_msg)$/;

type Runnable = PipelineNode | AndOr | CompoundList;

/** Shared by a script and all that it starts. */
export interface Budget {
  steps: number;
  depth: number;
}

export class Shell {
  readonly #state: State;
  readonly #host: Host;
  readonly #budget: Budget;

  constructor(state: State, host: Host, budget: Budget) {
    this.#state = state;
    this.#host = host;
    this.#budget = budget;
  }

  /** Runs a whole script, and returns its exit status. Its `#!` line chooses the shell, which is otherwise dash. */
  runScript(text: string, streams: Streams, line: string = /^#!(.*)/.exec(text)?.[1] ?? 'sh'): number {
    const [, name, options = ''] = /(bash|sh)\b(.*)/.exec(line) ?? [];
    const process = new Process(this.#state, this.#host, name === 'bash' ? 'bash' : 'dash');
    const { variables, host } = process;
    // A helper starts in the folder of its caller, which the environment names.
    const folder = variables.get('PWD') ?? process.cwd;
    process.cwd = host.files.realPath(folder);
    variables.change('PWD', { value: folder, exported: true });
    variables.change('IFS', { value: DEFAULT_IFS });
    variables.change('OPTIND', { value: '1' });
    process.umask = streams.umask ?? process.umask;
    process.descriptors
      .set(0, { input: streams.input })
      .set(1, { write: streams.write })
      .set(2, { write: streams.writeError ?? ((): void => {}) });
    const words = options.match(/\S+/g)?.filter((word) => word !== '-') ?? [];
    if (!takeOptions(words, process) || words.length > 0) process.note({ kind: 'syntax', text: `#!${line}` });
    const interpreter = new Interpreter(process, this.#budget, this.#budget.depth === 0);
    return interpreter.toExit(() => interpreter.evaluate(text));
  }
}

/** Runs the commands of one process. */
class Interpreter {
  readonly #process: Process;
  readonly #budget: Budget;
  /** Whether this is the maintainer script itself, and not something that it has started. */
  readonly #isOutermost: boolean;
  readonly #words: Expander;
  /** The status of the last command substitution. */
  #substituted: number | undefined;

  constructor(process: Process, budget: Budget, isOutermost = false) {
    this.#process = process;
    this.#budget = budget;
    this.#isOutermost = isOutermost;
    this.#words = new Expander(process, (script, asFile) =>
      asFile ? this.#outputOf(script) : this.#substitute(script),
    );
  }

  /** Runs all that the process does, and then its trap. */
  toExit(step: () => number): number {
    const process = this.#process;
    const caught = (each: () => number): number => {
      try {
        return each();
      } catch (error) {
        if (!(error instanceof Jump)) throw error;
        if (error.kind === 'exit' || error.kind === 'return') return error.value;
        process.note({ kind: 'jump-in-subshell', command: error.kind });
        return 0;
      }
    };
    const status = caught(step);
    const trap = process.exitTrap;
    if (trap === undefined) return status;
    Object.assign(process, { status, exitTrap: undefined, isTested: false, leaving: status });
    return caught(() => {
      this.evaluate(trap);
      return status;
    });
  }

  evaluate(text: string): number {
    return this.#process.decideBy(text) ? this.#script(parse(text)) : 1;
  }

  #script({ commands, errors }: ParsedScript): number {
    if (errors?.[0]) throw new GiveUp({ kind: 'unparsed', message: errors[0].message });
    return this.#sequence(commands);
  }

  #inSubshell(step: (shell: Interpreter) => number, prepare?: (process: Process) => void): number {
    const process = this.#process.fork();
    prepare?.(process);
    const shell = new Interpreter(process, this.#budget);
    return shell.toExit(() => step(shell));
  }

  #collect(step: (output: Descriptor) => void): string {
    let output = '';
    const write = (text: string): void => {
      output += text;
      if (output.length > MAX_TEXT) throw new GiveUp({ kind: 'too-much-text' });
    };
    step({ write });
    return output;
  }

  #outputOf(script: ParsedScript): string {
    return this.#collect((output) =>
      this.#inSubshell(
        (shell) => shell.#script(script),
        (process) => process.descriptors.set(1, output),
      ),
    );
  }

  #substitute(script: ParsedScript): string {
    const { isBash } = this.#process;
    const [only] = script.commands.length === 1 ? script.commands.map(({ command }) => command) : [];
    const readsFile =
      isBash &&
      only?.type === 'Command' &&
      !only.name &&
      only.prefix.length === 1 &&
      only.redirects[0]?.operator === '<';
    const run = (shell: Interpreter): number =>
      readsFile ? shell.#redirected(only.redirects, () => shell.#start(['cat'])) : shell.#script(script);
    const text = this.#collect((output) => {
      this.#substituted = this.#inSubshell(run, (process) => {
        process.descriptors.set(1, output);
        if (isBash) process.options.delete('errexit');
        else process.isTested = false;
      });
    }).replaceAll('\0', '');
    if (isBash) this.#process.status = this.#substituted ?? 0;
    let end = text.length;
    while (text[end - 1] === '\n') end--;
    return text.slice(0, end);
  }

  #sequence(statements: readonly Statement[]): number {
    return statements.reduce((_, { command, background }) => {
      if (!background) return this.#run(command);
      this.#process.note({ kind: 'background' });
      this.#inSubshell((shell) => shell.#run(command));
      this.#process.status = 0;
      return 0;
    }, 0);
  }

  #run(node: Runnable): number {
    const budget = this.#budget;
    if (++budget.steps > LIMITS.steps || budget.depth > LIMITS.depth) throw new GiveUp({ kind: 'endless' });
    budget.depth++;
    try {
      this.#process.status = this.#runNode(node);
      return this.#process.status;
    } finally {
      budget.depth--;
    }
  }

  #tested(step: () => number): number {
    const { isTested } = this.#process;
    this.#process.isTested = true;
    try {
      return step();
    } finally {
      this.#process.isTested = isTested;
    }
  }

  /**
   * Applies `set -e`. A maintainer script does not fail on a real system, so where the script itself would end, the
   * cause is more likely something that is missing here: that is noted, and the rest is still followed.
   */
  #checked(status: number, part: FailedPart): number {
    const process = this.#process;
    if (status === 0 || process.isTested || !process.options.has('errexit') || process.hasNote) return status;
    if (!this.#isOutermost) throw new Jump('exit', status);
    process.note({ kind: 'failed', part });
    return status;
  }

  #runNode(node: Runnable): number {
    const process = this.#process;
    switch (node.type) {
      case 'Command':
        return this.#simple(node);
      case 'Redirected':
        return this.#redirected(
          node.redirects,
          () => this.#run(node.command),
          (status) => this.#checked(status, { kind: 'redirection' }),
        );
      case 'CompoundList':
        return this.#sequence(node.commands);
      case 'BraceGroup':
        return this.#run(node.body);
      case 'Subshell':
        return this.#checked(
          this.#inSubshell((shell) => shell.#run(node.body)),
          { kind: 'subshell' },
        );
      case 'Function':
        if (
          !process.isBash &&
          (node.name.pos !== node.pos || !/^\w+$/.test(node.name.text) || SPECIAL.has(node.name.text))
        )
          process.note({ kind: 'bash-syntax' });
        process.functions.set(node.name.value, node);
        return 0;
      case 'AndOr':
        return node.commands.reduce((status, next, index) => {
          if (index > 0 && (status === 0) !== (node.operators[index - 1] === '&&')) return status;
          return index < node.operators.length ? this.#tested(() => this.#run(next)) : this.#run(next);
        }, 0);
      case 'Pipeline':
        if (node.operators.includes('|&') || node.prefixes.length > 1 || node.prefixes[0]?.type === 'Time') break;
        if (node.prefixes.length > 0) return Number(this.#negated(node) === 0);
        return this.#checked(this.#pipe(node), { kind: 'pipeline' });
      case 'If': {
        const holds = ({ clause }: { clause: CompoundList }): boolean => this.#tested(() => this.#run(clause)) === 0;
        const body = [node, ...node.elif].find(holds)?.then ?? node.else;
        return body ? this.#run(body) : 0;
      }
      case 'Case':
        return this.#case(node);
      case 'For': {
        const values = node.wordlist?.flatMap((word) => this.#words.fields(word)) ?? process.args.slice(1);
        process.decideBy(values.join(''));
        const advance = (): boolean => {
          const value = values.shift();
          if (value !== undefined) process.assign(node.name.value, value);
          return value !== undefined;
        };
        return this.#loop(advance, node.body);
      }
      case 'While':
        return this.#loop(
          () => (this.#tested(() => this.#run(node.clause)) === 0) === (node.kind === 'while'),
          node.body,
        );
      case 'TestCommand': {
        const holds = process.isBash ? evaluateConditional(node.expression, this.#words, process) : undefined;
        if (holds === undefined) break;
        return this.#checked(Number(!holds), { kind: 'test' });
      }
      case 'ArithmeticCommand': {
        const value = process.isBash ? this.#words.arithmetic(node.body) : undefined;
        if (value === undefined) break;
        return this.#checked(Number(value === 0n), { kind: 'arithmetic', text: node.body });
      }
    }
    process.note({ kind: 'bash-syntax' });
    return 1;
  }

  #case({ word, items }: Case): number {
    const text = this.#words.text(word);
    this.#process.decideBy(text);
    let status = 0;
    let fallsThrough = false;
    for (const { pattern, body, terminator = ';;' } of items) {
      if (!fallsThrough && !pattern.some((each) => this.#words.pattern(each)(text))) continue;
      status = this.#run(body);
      if (terminator === ';;') break;
      if (!this.#process.isBash) this.#process.note({ kind: 'bash-syntax' });
      fallsThrough = terminator === ';&';
    }
    return status;
  }

  /** bash sets `set -e` aside only if it is on when the negated command starts. */
  #negated(node: Pipeline): number {
    const { isBash, options } = this.#process;
    return isBash && !options.has('errexit') ? this.#pipe(node) : this.#tested(() => this.#pipe(node));
  }

  #pipe({ commands }: Pipeline): number {
    if (commands[0] && commands.length === 1) return this.#run(commands[0]);
    const { isBash, options } = this.#process;
    let input = this.#process.descriptors.get(0);
    let status = 0;
    for (const [index, command] of commands.entries()) {
      const text = this.#collect((output) => {
        const own = this.#inSubshell(
          (shell) => shell.#run(command),
          (process) => {
            if (input) process.descriptors.set(0, input);
            if (index < commands.length - 1) process.descriptors.set(1, output);
            if (!isBash) process.isTested = false;
          },
        );
        if (own !== 0 || !options.has('pipefail')) status = own;
      });
      input = { input: { text } };
    }
    return status;
  }

  #loop(goesOn: () => boolean, body: CompoundList): number {
    const { nesting } = this.#process;
    let status = 0;
    nesting.loops++;
    try {
      for (;;) {
        try {
          if (!goesOn()) return status;
          status = this.#run(body);
        } catch (error) {
          if (!(error instanceof Jump) || error.kind === 'return' || error.kind === 'exit' || --error.value > 0)
            throw error;
          status = 0;
          this.#process.status = 0;
          if (error.kind === 'break') return 0;
        }
      }
    } finally {
      nesting.loops--;
    }
  }

  /** With `lasts`, the redirections stay, as those of `exec` do. */
  #redirected(
    redirects: readonly Redirection[],
    step: () => number,
    onFailure: (status: number) => number = (status): number => status,
    lasts = false,
  ): number {
    const process = this.#process;
    const before = new Map<number, Descriptor | undefined>();
    const put = (number: number, descriptor: Descriptor | undefined): void =>
      void (descriptor ? process.descriptors.set(number, descriptor) : process.descriptors.delete(number));
    const replace = (number: number, descriptor: Descriptor | undefined): void => {
      if (!before.has(number)) before.set(number, process.descriptors.get(number));
      put(number, descriptor);
    };
    try {
      if (!redirects.every((each) => redirect(each, this.#words, process, replace)))
        return onFailure(process.complain(process.isBash ? 1 : 2));
      if (lasts) before.clear();
      return step();
    } catch (error) {
      // bash runs its trap with these redirections in place, and dash does so at times.
      if (error instanceof Jump && error.kind === 'exit' && process.exitTrap && before.size > 0)
        process.note({ kind: 'trap-in-redirection' });
      throw error;
    } finally {
      for (const [number, descriptor] of before) put(number, descriptor);
    }
  }

  #assigned({ name, value, index, append, text }: Assignment): string {
    const process = this.#process;
    if (value.type !== 'Word' || index || (append && !process.isBash)) return process.note({ kind: 'syntax', text });
    const added = this.#words.value(value);
    return append ? (process.variables.get(name) ?? '') + added : added;
  }

  /** The array that an assignment makes. Undefined if it is none, or one with gaps. */
  #listed({ name, value, index, append }: Assignment): string[] | undefined {
    const { variables, isBash } = this.#process;
    if (!isBash) return undefined;
    if (value.type === 'ArrayValue') {
      if (index || value.elements.some(({ text }) => /^\[.*\]\+?=/s.test(text))) return undefined;
      const added = value.elements.flatMap((word) => this.#words.fields(word));
      return [...(append ? variables.items(name) : []), ...added];
    }
    if (!index || append) return undefined;
    const text = this.#words.value(value);
    const at = Number(this.#words.arithmetic(index.text));
    const items = variables.items(name);
    return at >= 0 && at <= items.length ? items.toSpliced(at, 1, text) : undefined;
  }

  /** Arrays among the operands go into `lists`. */
  #arguments({ name, args }: Command, lists: Map<string, string[]>): string[] {
    const declares = DECLARING.test(name?.text ?? '');
    return [...(name ? [name] : []), ...args].flatMap((word) => {
      if (word.type === 'Word') return this.#words.fields(word);
      const hasBraces =
        this.#process.isBash && /(?<!\$)\{[^}]*(,|\.\.)/.test(word.text.replace(/"[^"]*"|'[^']*'/g, ''));
      if (!declares || word.append || hasBraces) return this.#process.note({ kind: 'syntax', text: word.text });
      const items = word.index ? undefined : this.#listed(word);
      if (items) lists.set(word.name, items);
      return items ? word.name : `${word.name}=${this.#assigned(word)}`;
    });
  }

  #simple(command: Command): number {
    const process = this.#process;
    const { variables, isBash } = process;
    this.#substituted = undefined;
    const lists = new Map<string, string[]>();
    const words = this.#arguments(command, lists);
    const [name] = words;
    const assignments = command.prefix.filter((each) => each.type === 'Assignment');
    const isSpecial = !isBash && SPECIAL.has(name ?? '');
    const assign = (isTemporary: boolean): void => {
      for (const each of assignments) {
        const items = isTemporary ? undefined : this.#listed(each);
        if (items) {
          process.assignItems(each.name, items);
          continue;
        }
        const value = this.#assigned(each);
        if (isTemporary) variables.makeLocal(each.name);
        process.assign(each.name, value);
        if (isTemporary || name === 'exec') variables.change(each.name, { exported: true });
      }
    };
    const perform = (): number => {
      if (name === undefined) return this.#substituted ?? 0;
      const definition = process.functions.get(name);
      if (!PASSING.has(name) && !SILENT.test(name) && !process.hasNote) process.decideBy(words.join(''));
      return definition ? this.#call(definition, words) : this.#dispatch(words, lists);
    };
    const onFailure = (status: number): number => {
      if (isSpecial) throw new Jump('exit', status);
      return status;
    };
    const redirected = (step: () => number): number =>
      this.#redirected(command.redirects, step, onFailure, name === 'exec' && words.length === 1);
    const isTemporary = name !== undefined && !isSpecial && assignments.length > 0;
    // bash assigns before it redirects, and dash afterwards.
    const run = (): number => {
      if (isBash) assign(isTemporary);
      return redirected(() => {
        if (!isBash) assign(isTemporary);
        return perform();
      });
    };
    if (isTemporary && isBash && this.#mayNotice(command, name))
      process.note({ kind: 'temporary-assignment', assignment: assignments[0]?.text ?? '', command: name });
    const status = isTemporary ? variables.inScope(run) : run();
    if (status === 0) return status;
    const targets = command.redirects.flatMap((each) =>
      each.type === 'Redirect' ? each.operator + each.target?.text : [],
    );
    const shown = name === undefined ? assignments.map(({ text }) => text) : words;
    return this.#checked(status, { kind: 'command', words: shown, redirections: targets });
  }

  /** Whether bash would treat a command's temporary variables otherwise than local ones. */
  #mayNotice({ prefix, redirects }: Command, name: string): boolean {
    const names = prefix.flatMap((each) => (each.type === 'Assignment' ? each.name : []));
    const sources = redirects.map((each) => (each.type === 'HereDoc' ? each.body : each.target)?.text ?? '');
    const isUsed = names.some((each) => sources.some((text) => new RegExp(`\\$\\{?${each}\\b`).test(text)));
    return isUsed || DECLARING.test(name) || name === 'unset';
  }

  #call({ body }: Definition, words: string[]): number {
    const process = this.#process;
    const { args, nesting, variables, isBash } = process;
    const { cursor } = variables;
    process.args = [...args.slice(0, 1), ...words.slice(1)];
    process.nesting = { ...nesting, loops: 0, functions: nesting.functions + 1 };
    // In dash, `getopts` keeps its place with the positional parameters.
    if (!isBash) variables.cursor = { index: 1, offset: 0 };
    try {
      return variables.inScope(() => this.#run(body));
    } catch (error) {
      if (error instanceof Jump && error.kind === 'return') return error.value;
      throw error;
    } finally {
      Object.assign(process, { args, nesting });
      if (!isBash) variables.cursor = cursor;
    }
  }

  #invocation([name = '', ...args]: string[], variables: Map<string, string>): Invocation {
    const process = this.#process;
    const { descriptors } = process;
    const write = (text: string): void => {
      const output = descriptors.get(1)?.write;
      if (output) output(text);
      else if (text) process.note({ kind: 'lost-output', command: name });
    };
    const start = (words: string[]): number =>
      this.#inSubshell(
        (shell) => shell.#start(words, new Map(variables)),
        (child) => child.descriptors.set(0, { input: { text: '' } }),
      );
    return {
      ...{ name, args, variables, write, start, umask: process.umask },
      input: descriptors.get(0)?.input ?? { text: UNKNOWN },
      writeError: (text): void => descriptors.get(2)?.write?.(text),
      resolve: (path): string => process.resolve(path),
    };
  }

  #builtin(builtin: Builtin, call: Invocation, lists?: Map<string, string[]>): number {
    const process = this.#process;
    const access: ShellAccess = {
      process,
      lists,
      evaluate: (text) => this.evaluate(text),
      dispatch: (words) => this.#dispatch(words),
      start: (words, environment) => this.#start(words, environment),
      startShell: (line, text, args, inherited) =>
        new Shell(
          { variables: inherited.variables, args, status: 0, cwd: process.cwd },
          process.host,
          this.#budget,
        ).runScript(text, inherited, line),
    };
    if (!PASSING.has(call.name)) process.decideBy(call.args.join(''));
    const status = builtin(call, access);
    if (status === undefined) call.write(process.note({ kind: 'command', words: [call.name, ...call.args] }));
    return status ?? 1;
  }

  #dispatch(words: string[], lists?: Map<string, string[]>): number {
    const builtin = builtinOf(words[0] ?? '', this.#process);
    return builtin ? this.#builtin(builtin, this.#invocation(words, new Map()), lists) : this.#start(words);
  }

  #start(words: string[], given?: Map<string, string>): number {
    const process = this.#process;
    const environment = given ?? process.variables.environment();
    const call = this.#invocation(words, new Map(environment));
    const program = PROGRAMS.get(call.name.replace(/^\/(usr\/)?bin\//, ''));
    if (program) return this.#builtin(program, call);
    const status = process.host.run(call);
    for (const [name, value] of call.variables) if (environment.get(name) !== value) process.assign(name, value);
    return status;
  }
}
