/**
 * Follows a POSIX shell script without running it. Control flow, variables and redirections are worked out here;
 * every other command goes to a `Host`, which knows what it would do.
 */
import { posix } from 'node:path';
import {
  type AndOr,
  type Command,
  type CompoundList,
  type Function as Definition,
  type PipelineNode,
  parse,
  type Redirection,
  type Statement,
} from 'unbash';
import { BUILTINS, type ShellAccess } from './builtins';
import { GiveUp, type Host, type Invocation, Jump, type State, type Streams, UNKNOWN } from './types';
import { Expander } from './words';

/** Debian's longest scripts take a few thousand steps. */
const LIMITS = { steps: 200_000, depth: 100, text: 16 * 1024 * 1024 };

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
  readonly #functions: Map<string, Definition>;
  /** For each running function, the values that its local variables hide. */
  readonly #frames: Map<string, string | undefined>[] = [];
  readonly #words: Expander;

  constructor(state: State, host: Host, budget: Budget, functions: Map<string, Definition> = new Map()) {
    this.#state = state;
    this.#host = host;
    this.#budget = budget;
    this.#functions = functions;
    this.#words = new Expander(state, host.files, (script) => {
      const output = this.#collect({ text: '' }, (streams) =>
        this.#inSubshell((shell) => shell.#sequence(script?.commands ?? [], streams)),
      );
      return output.replace(/\n+$/, '');
    });
  }

  /** Runs a whole script, and returns its exit status. */
  runScript(text: string, streams: Streams): number {
    return this.#inSubshell((shell) => shell.#evaluate(text, streams));
  }

  #evaluate(text: string, streams: Streams): number {
    if (text.includes(UNKNOWN)) return 1;
    const { commands, errors } = parse(text);
    if (errors?.length) throw new GiveUp(`it cannot be parsed: ${errors[0]?.message}`);
    return this.#sequence(commands, streams);
  }

  #inSubshell(step: (shell: Shell) => number): number {
    const state = { ...this.#state, variables: new Map(this.#state.variables) };
    try {
      this.#state.status = step(new Shell(state, this.#host, this.#budget, new Map(this.#functions)));
    } catch (error) {
      if (!(error instanceof Jump)) throw error;
      this.#state.status = error.value;
    }
    return this.#state.status;
  }

  #collect(input: Streams['input'], step: (streams: Streams) => void): string {
    let output = '';
    const write = (text: string): void => {
      output += text;
      if (output.length > LIMITS.text) throw new GiveUp('it makes over 16 MiB of text');
    };
    step({ input, write });
    return output;
  }

  #sequence(statements: readonly Statement[], streams: Streams): number {
    return statements.reduce((_, { command }) => this.#run(command, streams), 0);
  }

  #run(node: Runnable, streams: Streams): number {
    const budget = this.#budget;
    if (++budget.steps > LIMITS.steps || budget.depth > LIMITS.depth) throw new GiveUp('it does not end');
    budget.depth++;
    try {
      this.#state.status = this.#runNode(node, streams);
      return this.#state.status;
    } finally {
      budget.depth--;
    }
  }

  #runNode(node: Runnable, streams: Streams): number {
    switch (node.type) {
      case 'Command':
        return this.#redirected(node.redirects, streams, (inner) => this.#simple(node, inner));
      case 'Redirected':
        return this.#redirected(node.redirects, streams, (inner) => this.#run(node.command, inner));
      case 'CompoundList':
        return this.#sequence(node.commands, streams);
      case 'BraceGroup':
        return this.#run(node.body, streams);
      case 'Subshell':
        return this.#inSubshell((shell) => shell.#run(node.body, streams));
      case 'Function':
        this.#functions.set(node.name.value, node);
        return 0;
      case 'AndOr':
        return node.commands.reduce(
          (status, next, index) =>
            index === 0 || (status === 0) === (node.operators[index - 1] === '&&') ? this.#run(next, streams) : status,
          0,
        );
      case 'Pipeline': {
        const status = this.#pipe(node.commands, streams);
        return node.prefixes.some(({ type }) => type === 'Negation') ? Number(status === 0) : status;
      }
      case 'If': {
        const body = [node, ...node.elif].find(({ clause }) => this.#run(clause, streams) === 0)?.then ?? node.else;
        return body ? this.#run(body, streams) : 0;
      }
      case 'Case': {
        const word = this.#words.text(node.word);
        const item = node.items.find(({ pattern }) => pattern.some((each) => this.#words.pattern(each).test(word)));
        return item ? this.#run(item.body, streams) : 0;
      }
      case 'For': {
        const values = node.wordlist?.flatMap((word) => this.#words.fields(word)) ?? this.#state.args.slice(1);
        return this.#loop(
          () => values.length > 0 && Boolean(this.#state.variables.set(node.name.value, values.shift() as string)),
          node.body,
          streams,
        );
      }
      case 'While':
        return this.#loop(
          () => (this.#run(node.clause, streams) === 0) === (node.kind === 'while'),
          node.body,
          streams,
        );
      default:
        this.#host.unhandled('syntax that only bash has');
        return 1;
    }
  }

  #pipe(commands: readonly PipelineNode[], streams: Streams): number {
    if (commands.length === 1) return this.#run(commands[0] as PipelineNode, streams);
    let { input } = streams;
    for (const command of commands)
      input = { text: this.#collect(input, (inner) => this.#inSubshell((shell) => shell.#run(command, inner))) };
    streams.write(input.text);
    return this.#state.status;
  }

  #loop(goesOn: () => boolean, body: CompoundList, streams: Streams): number {
    while (goesOn()) {
      try {
        this.#run(body, streams);
      } catch (error) {
        if (!(error instanceof Jump) || error.kind === 'return' || error.kind === 'exit' || --error.value > 0)
          throw error;
        if (error.kind === 'break') break;
      }
    }
    return 0;
  }

  /** Only standard input and output matter. Whatever else a script writes to is a terminal or debconf. */
  #redirected(redirects: readonly Redirection[], streams: Streams, step: (streams: Streams) => number): number {
    const { files } = this.#host;
    let { input } = streams;
    let target: { path: string; append: boolean } | undefined;
    for (const each of redirects) {
      if (each.descriptor && (each.descriptor.type !== 'FileDescriptor' || each.descriptor.value > 1)) continue;
      if (each.type === 'HereDoc') {
        const { text, parts } = each.body;
        const body = each.delimiter?.quoted
          ? text
          : this.#words.text({ parts, value: text.replace(/\\([$`\\])|\\\n/g, '$1') });
        input = { text: each.operator === '<<-' ? body.replace(/^\t+/gm, '') : body };
        continue;
      }
      const word = each.target ? this.#words.text(each.target) : '';
      const path = posix.resolve(this.#state.cwd, word);
      if (each.type === 'HereString') input = { text: `${word}\n` };
      else if (each.operator.startsWith('<'))
        input = { text: word.includes(UNKNOWN) ? UNKNOWN : (files.read(path) ?? '') };
      else target = { path: each.operator === '>&' ? '/dev/null' : path, append: each.operator.endsWith('>>') };
    }
    if (!target) return step({ input, write: streams.write });
    let status = 0;
    const output = this.#collect(input, (inner) => {
      status = step(inner);
    });
    if (!target.path.startsWith('/dev/'))
      files.write(target.path, (target.append ? (files.read(target.path) ?? '') : '') + output);
    return status;
  }

  #simple(command: Command, streams: Streams): number {
    const { variables } = this.#state;
    const assigned = ({ value }: Extract<Command['prefix'][number], { type: 'Assignment' }>): string =>
      value.type === 'Word' ? this.#words.text(value) : UNKNOWN;
    const words = [...(command.name ? [command.name] : []), ...command.args];
    const [name, ...args] = words.flatMap((word) =>
      word.type === 'Word' ? this.#words.fields(word) : `${word.name}=${assigned(word)}`,
    );
    const assignments = command.prefix.filter((each) => each.type === 'Assignment');
    const hidden = new Map(assignments.map((each) => [each.name, variables.get(each.name)]));
    // With no command, the status is that of the last substitution.
    if (name === undefined && !assignments.some(({ text }) => text.includes('$?'))) this.#state.status = 0;
    for (const each of assignments)
      variables.set(each.name, (each.append ? (variables.get(each.name) ?? '') : '') + assigned(each));
    if (name === undefined) return this.#state.status;
    const call: Invocation = {
      ...streams,
      name,
      args,
      variables,
      resolve: (path) => posix.resolve(this.#state.cwd, path),
    };
    const definition = this.#functions.get(name);
    try {
      return definition ? this.#call(definition, call) : this.#dispatch(call);
    } finally {
      this.#restore(hidden);
    }
  }

  #restore(values: Map<string, string | undefined>): void {
    for (const [name, value] of values)
      value === undefined ? this.#state.variables.delete(name) : this.#state.variables.set(name, value);
  }

  #call({ body }: Definition, call: Invocation): number {
    const { args } = this.#state;
    this.#state.args = [args[0] as string, ...call.args];
    this.#frames.push(new Map());
    try {
      return this.#run(body, call);
    } catch (error) {
      if (error instanceof Jump && error.kind === 'return') return error.value;
      throw error;
    } finally {
      this.#restore(this.#frames.pop() ?? new Map());
      this.#state.args = args;
    }
  }

  #dispatch(call: Invocation): number {
    const builtin = Object.hasOwn(BUILTINS, call.name) ? BUILTINS[call.name] : undefined;
    if (!builtin) return this.#host.run(call);
    const access: ShellAccess = {
      state: this.#state,
      host: this.#host,
      hasFunction: (name) => this.#functions.has(name),
      evaluate: (text, streams) => this.#evaluate(text, streams),
      dispatch: (inner) => this.#dispatch(inner),
      makeLocal: (name) =>
        this.#frames.at(-1)?.has(name) || this.#frames.at(-1)?.set(name, this.#state.variables.get(name)),
    };
    return builtin(call, access);
  }
}
