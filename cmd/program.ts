/** Parses the command line with commander. */

import { Command, CommanderError, Option } from 'commander';
import { hideLogins } from '../base/debug';
import { RopkgError } from '../base/errors';
import { version } from '../package.json';
import {
  COMMON_OPTIONS,
  GROUPS,
  type OptionDefinition,
  TAGLINE,
  TOPICS,
  VERBS,
  type VerbDefinition,
  verbsOfTopic,
} from './definitions';
import { write } from './output';

const TO_START = `
To start:
  eval "$(ropkg env)"    # once, in the shell's start-up file
  ropkg add jq
  jq --version`;

const USAGE_HINT = 'add --help for the usage and examples.';

export interface Parsed {
  verb: VerbDefinition;
  args: string[];
  options: Record<string, unknown>;
}

function toOption({ flags, help, choices, repeats }: OptionDefinition): Option {
  const option = new Option(flags, help);
  if (repeats) option.argParser((value: string, earlier: string[] = []) => [...earlier, value]);
  return choices ? option.choices(choices) : option;
}

function withOptions(command: Command, options: OptionDefinition[]): Command {
  return options.reduce((all, option) => all.addOption(toOption(option)), command);
}

function addVerb(program: Command, verb: VerbDefinition, onMatch: (parsed: Parsed) => void): void {
  const [first = '', ...rest] = verb.usage.split(' ');
  const group = GROUPS[first];
  const parent = group
    ? (program.commands.find((each) => each.name() === first) ??
      withOptions(program.command(first).description(group), COMMON_OPTIONS))
    : program;
  const command = parent.command(group ? rest.join(' ') : verb.usage).description(verb.help);
  withOptions(command, [...verb.options, ...COMMON_OPTIONS]);
  command.addHelpText('after', `\nExamples:\n${verb.examples.map((example) => `  ropkg ${example}`).join('\n')}`);
  command.passThroughOptions(verb.passesThrough ?? false);
  command.action(() =>
    onMatch({ verb, args: command.args, options: { ...program.opts(), ...parent.opts(), ...command.opts() } }),
  );
}

/** Whether a command line that does not parse asks for JSON. */
function asksForJson(argv: string[]): boolean {
  return argv.find((word) => word === '--json' || word === '--') === '--json';
}

/** A usage error that is to be reported as JSON. */
export class JsonUsageError extends RopkgError {
  constructor(cause: CommanderError) {
    const [first = '', suggestion] = cause.message.replace(/^error: /, '').split(/\n\((?=Did you mean)/);
    const message = cause.code === 'commander.help' ? 'a verb is missing' : first;
    super('usage', message, { hint: suggestion?.slice(0, -1) ?? USAGE_HINT, cause });
  }
}

/** A number is the exit status: help, the version or a usage error has been printed. */
export function parseCommandLine(argv: string[]): Parsed | number {
  let parsed: Parsed | undefined;
  const json = asksForJson(argv);
  const program = withOptions(new Command('ropkg').description(TAGLINE).version(version), COMMON_OPTIONS)
    .enablePositionalOptions()
    .exitOverride()
    .showHelpAfterError(`  hint: ${USAGE_HINT}`)
    .configureOutput({ writeOut: (text) => write(1, text), writeErr: (text) => json || write(2, hideLogins(text)) })
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .addHelpText('after', TO_START);
  // Defining only the verb that is called keeps the others off the start-up path.
  const called = VERBS.filter((verb) => verb.usage.split(' ', 1)[0] === argv[argv[0] === '--root' ? 2 : 0]);
  const onMatch = (match: Parsed): void => {
    parsed = match;
  };
  for (const verb of called) addVerb(program, verb, onMatch);
  if (called.length === 0) {
    for (const topic of Object.keys(TOPICS)) {
      program.commandsGroup(`${topic}:`);
      for (const verb of verbsOfTopic(topic)) addVerb(program, verb, onMatch);
    }
    program.helpCommand('help [verb]', "Show a verb's options and examples");
  }
  try {
    program.parse(argv, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (json && error.exitCode !== 0) throw new JsonUsageError(error);
    return error.exitCode === 0 ? 0 : 2;
  }
  return parsed ?? 2;
}
