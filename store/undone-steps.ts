/**
 * The steps of a maintainer script that an import could not simulate, and their words. Texts and paths in these records
 * are byte strings. The words go into manifests, so a change to them needs a new CONVERSION.
 */
import { fromBytes } from '../base/text/text';

/** Why the rest of a script was not followed. */
export type StopReason =
  | { kind: 'not-shell' | 'endless' | 'too-much-text' | 'too-many-words' | 'too-much-written' }
  | { kind: 'exit-status'; status: number }
  /** `message` is that of the parser, or of JavaScript for a pattern or a string that it cannot take. */
  | { kind: 'unparsed' | 'engine-limit'; message: string };

/** What `set -e` would have ended the script for. */
export type FailedPart =
  | { kind: 'redirection' | 'subshell' | 'pipeline' | 'test' }
  | { kind: 'arithmetic'; text: string }
  | { kind: 'command'; words: string[]; redirections: string[] };

const FIXED_WORDS = {
  'unknown-output': 'a step that depends on unknown output',
  'bash-syntax': 'syntax that only bash has',
  background: 'waiting for a command in the background',
  'trap-in-redirection': 'a trap within a redirection',
  'assignment-in-redirection': 'an assignment within a redirection',
  'unexpanded-redirection': 'a redirection that cannot be expanded',
  'lines-in-document': 'an expansion of several lines in a here-document',
};

type FileStepKind =
  | 'write'
  | 'write-while-read'
  | 'write-changed'
  | 'write-hard-links'
  | 'change-hard-links'
  | 'link'
  | 'remove-foreign'
  | 'set-owner'
  | 'control-character'
  | 'awaited-file';

export type UndoneStep =
  | { kind: keyof typeof FIXED_WORDS }
  /** A `helper` is another package's shell script, which was followed in part. */
  | { kind: 'command' | 'helper'; words: string[] }
  | { kind: FileStepKind; path: string }
  /** `text` is a piece of the script. */
  | { kind: 'syntax' | 'pattern' | 'redirection' | 'splitting'; text: string }
  | { kind: 'read-only-variable' | 'special-variable' | 'unusual-separators'; variable: string }
  | { kind: 'jump-in-subshell' | 'lost-output'; command: string }
  | { kind: 'temporary-assignment'; assignment: string; command: string }
  | { kind: 'failed'; part: FailedPart }
  | { kind: 'skeleton'; user: string }
  | { kind: 'rest-of-script'; script: string; reason: StopReason };

const MAX_STEP_LENGTH = 100;
const MAX_REASON_LENGTH = 80;
const MAX_FAILED_COMMAND_LENGTH = 60;

export function wordStopReason(reason: StopReason): string {
  switch (reason.kind) {
    case 'not-shell':
      return 'it is not a shell script';
    case 'endless':
      return 'it does not end';
    case 'too-much-text':
      return 'it makes over 16 MiB of text';
    case 'too-many-words':
      return 'it makes over 100,000 words';
    case 'too-much-written':
      return 'it writes too much';
    case 'exit-status':
      return `it ended with status ${reason.status}`;
    case 'unparsed':
      return `it cannot be parsed: ${reason.message}`;
    case 'engine-limit':
      return reason.message;
  }
}

function wordFailedPart(part: FailedPart): string {
  if (part.kind === 'arithmetic') return `((${part.text}))`;
  if (part.kind !== 'command') return `a ${part.kind}`;
  return [part.words.join(' ').slice(0, MAX_FAILED_COMMAND_LENGTH), ...part.redirections].join(' ');
}

/** Makes one short line of a script's bytes. What is no byte stands for the output of a program that was not run. */
function line(bytes: string): string {
  const text = fromBytes(bytes.replaceAll('\uffff', '?')).replace(/\s+/g, ' ');
  return text.length > MAX_STEP_LENGTH ? `${text.slice(0, MAX_STEP_LENGTH - 3)}...` : text;
}

export function wordStep(step: UndoneStep): string {
  switch (step.kind) {
    case 'command':
      return line(step.words.join(' '));
    case 'helper':
      return line(`a part of ${step.words.join(' ')}`);
    case 'write':
      return line(`writing ${step.path}`);
    case 'write-while-read':
      return line(`writing ${step.path} while it is being read`);
    case 'write-changed':
      return line(`writing ${step.path}, which has changed`);
    case 'write-hard-links':
      return line(`writing the hard links of ${step.path}`);
    case 'change-hard-links':
      return line(`changing the hard links of ${step.path}`);
    case 'link':
      return line(`linking ${step.path}`);
    case 'remove-foreign':
      return line(`removing another package's ${step.path}`);
    case 'set-owner':
      return line(`setting the owner of ${step.path}`);
    case 'control-character':
      return `setting up ${JSON.stringify(fromBytes(step.path))}, whose name has a control character`;
    case 'awaited-file':
      return `a step that needs ${step.path}`;
    case 'syntax':
      return line(step.text);
    case 'pattern':
      return line(`the pattern ${step.text}`);
    case 'redirection':
      return line(`the redirection ${step.text}`);
    case 'splitting':
      return line(`splitting ${step.text}`);
    case 'read-only-variable':
      return line(`setting ${step.variable}, which is read-only`);
    case 'special-variable':
      return line(`setting ${step.variable}`);
    case 'unusual-separators':
      return line(`$${step.variable} with this IFS`);
    case 'jump-in-subshell':
      return line(`${step.command} in a subshell`);
    case 'lost-output':
      return line(`the output of ${step.command}, which has nowhere to go`);
    case 'temporary-assignment':
      return line(`${step.assignment} before ${step.command}`);
    case 'failed':
      return line(`${wordFailedPart(step.part)}, which failed`);
    case 'skeleton':
      return `copying /etc/skel for the user ${step.user}`;
    case 'rest-of-script':
      return `the rest of its ${step.script}, because ${wordStopReason(step.reason).slice(0, MAX_REASON_LENGTH)}`;
    default:
      return FIXED_WORDS[step.kind];
  }
}

/** Steps in the order in which they came. Those that read the same count once. */
export class UndoneSteps {
  readonly #byWords = new Map<string, UndoneStep>();

  add(step: UndoneStep): void {
    const words = wordStep(step);
    if (!this.#byWords.has(words)) this.#byWords.set(words, step);
  }

  get all(): UndoneStep[] {
    return [...this.#byWords.values()];
  }

  get size(): number {
    return this.#byWords.size;
  }
}
