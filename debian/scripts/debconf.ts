/** debconf with nobody at the keyboard: no question is shown, so each has its default or what a script has set. */
import { parseFields } from '../deb/control';

/** debconf's own status codes. */
const NO_SUCH_QUESTION = 10;
const NOT_SHOWN = 30;

export const ON_A_QUESTION = 'get set fget fset metaget input subst reset unregister'.split(' ');
export const OTHERS =
  'go clear register stop version capb purge title settitle beginblock endblock info progress'.split(' ');

interface Question {
  /** Its template's fields, by lower-case name. */
  template: Map<string, string>;
  /** Undefined until it is set. */
  value?: string | undefined;
  flags: Map<string, string>;
  substitutions: Map<string, string>;
}

function fieldOf({ template, substitutions }: Question, name: string): string {
  return (template.get(name) ?? '').replace(/\$\{([^{}]+)\}/g, (_, key: string) => substitutions.get(key) ?? '');
}

function answerOf({ value, template }: Question): string {
  return value ?? template.get('default') ?? '';
}

/** A choice that is asked for and has no valid answer gets the first. */
function answerUnseen(question: Question): void {
  if (question.template.get('type') !== 'select') return;
  const field = question.template.has('choices-c') ? 'choices-c' : 'choices';
  const choices = fieldOf(question, field)
    .split(/(?<!\\),\s+/)
    .map((choice) => choice.replace(/\\([, ])/g, '$1'));
  if (!choices.includes(answerOf(question))) question.value = choices[0];
}

export class Debconf {
  readonly #owner: string;
  readonly #templates = new Map<string, Map<string, string>>();
  readonly #questions = new Map<string, Question>();
  #asked: Question[] = [];

  constructor(owner: string, templates: string) {
    this.#owner = owner;
    for (const template of templates.split(/\n\n+/).map(parseFields)) {
      const name = template.get('template');
      if (name === undefined) continue;
      this.#templates.set(name, template);
      this.#register(name, name);
    }
  }

  /** The status and the reply. Undefined if they depend on another package's questions, which are not known. */
  request(command: string, [name = '', ...words]: string[]): { status: number; reply?: string } | undefined {
    if (command === 'version') return { status: 0, reply: '2.0' };
    if (command === 'capb') return { status: 0, reply: 'multiselect escape' };
    if (command === 'go') for (const question of this.#asked.splice(0)) answerUnseen(question);
    if (command === 'clear') this.#asked = [];
    if (command === 'register') return this.#register(name, words[0] ?? '') ? { status: 0 } : undefined;
    if (!ON_A_QUESTION.includes(command)) return { status: 0 };
    const key = command === 'input' ? (words[0] ?? '') : name;
    const question = this.#questions.get(key);
    if (question) return this.#onQuestion(command, key, question, words);
    return key.startsWith(`${this.#owner}/`) ? { status: NO_SUCH_QUESTION, reply: `${key} doesn't exist` } : undefined;
  }

  #register(templateName: string, name: string): boolean {
    const template = this.#templates.get(templateName);
    if (template)
      this.#questions.set(name, { flags: new Map(), substitutions: new Map(), ...this.#questions.get(name), template });
    return template !== undefined;
  }

  #onQuestion(command: string, name: string, question: Question, words: string[]): { status: number; reply?: string } {
    const [key = '', ...rest] = words;
    switch (command) {
      case 'get':
        return { status: 0, reply: answerOf(question) };
      case 'fget':
        if (key === 'isdefault') return { status: 0, reply: String(question.flags.get('seen') !== 'true') };
        return { status: 0, reply: question.flags.get(key) ?? 'false' };
      case 'metaget':
        if (key === 'owners') return { status: 0, reply: this.#owner };
        return { status: 0, reply: key === 'value' ? answerOf(question) : fieldOf(question, key.toLowerCase()) };
      case 'input':
        this.#asked.push(question);
        return { status: NOT_SHOWN, reply: 'question skipped' };
      case 'set':
        question.value = words.join(' ');
        return { status: 0, reply: 'value set' };
      case 'fset':
        question.flags.set(key, rest.join(' '));
        return { status: 0, reply: rest.join(' ') };
      case 'subst':
        question.substitutions.set(key, rest.join(' '));
        return { status: 0 };
      case 'reset':
        question.value = undefined;
        question.flags.delete('seen');
        return { status: 0 };
      default:
        this.#questions.delete(name);
        return { status: 0 };
    }
  }
}
