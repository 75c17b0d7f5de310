/** Says what may come next on a command line. The scripts of all shells ask here. */

import { homedir } from 'node:os';
import { silent } from '../../base/events';
import { Root } from '../../store/root';
import { skipAfterSwitch } from '../../system/context';
import {
  COMMON_OPTIONS,
  GROUPS,
  type Offered,
  type OptionDefinition,
  VERBS,
  type VerbDefinition,
  wordsOfVerb,
} from '../definitions';
import { listOffered } from './names';

/** In place of a candidate: the shell is to offer file names too. */
export const FILES = ':files';

const HELP: OptionDefinition = { flags: '--help', help: 'show the usage and examples' };

interface Reading {
  verb: VerbDefinition | undefined;
  /** The words that are neither an option nor its value. */
  words: string[];
  values: Map<string, string>;
  /** The option whose value comes next. */
  open: OptionDefinition | undefined;
}

const flagsOf = ({ flags }: OptionDefinition): string[] => flags.match(/(?<![\w<-])--?[\w-]+/g) ?? [];
const optionsOf = (verb: VerbDefinition | undefined): OptionDefinition[] => [
  ...(verb?.options ?? []),
  ...COMMON_OPTIONS,
  HELP,
];

function read(typed: string[]): Reading {
  const reading: Reading = { verb: undefined, words: [], values: new Map(), open: undefined };
  // bash makes a word of each equals sign; other shells leave it in.
  for (const word of typed.flatMap((each) => /^(--[\w-]+)=(.*)/s.exec(each)?.slice(1) ?? (each === '=' ? [] : each))) {
    const { open, verb, words } = reading;
    reading.open = open
      ? undefined
      : optionsOf(verb).find((each) => each.flags.includes('<') && flagsOf(each).includes(word));
    if (open) reading.values.set(flagsOf(open).at(-1) as string, word.replace(/^~(?=\/)/, homedir()));
    else if (!word.startsWith('-')) words.push(word);
    reading.verb ??= VERBS.find((each) => wordsOfVerb(each).join() === words.join());
  }
  return reading;
}

/** Each with its help. */
export function nextVerbs(words: string[]): Map<string, string> {
  const fitting = VERBS.filter((verb) => words.every((word, index) => wordsOfVerb(verb)[index] === word));
  return new Map(
    fitting.map((verb) => {
      const word = wordsOfVerb(verb)[words.length] as string;
      return [word, GROUPS[word] ?? verb.help];
    }),
  );
}

function offeredAt({ verb, words, open }: Reading): Offered | string[] {
  const byName = (usage: string): Offered | string[] => (/[<[][\w-]*(file|dir)/.test(usage) ? 'files' : []);
  if (open) return open.choices ?? open.offers ?? byName(open.flags);
  if (!verb) return [...nextVerbs(words)].map((pair) => pair.join('\t'));
  if (verb.passesThrough && words.length > 1) return 'files';
  const isFull = !verb.usage.includes('...') && words.length >= verb.usage.split(' ').length;
  return isFull ? [] : (verb.offers ?? byName(verb.usage));
}

/** The last word is the one being typed. A line is a candidate, then perhaps a tab and its help. */
export async function complete(typed: string[]): Promise<string[]> {
  const start = typed.at(-1) === '=' ? '' : (typed.at(-1) ?? '');
  const reading = read(typed.slice(0, -1));
  const isOption = start.startsWith('-') && !reading.open && !(reading.verb?.passesThrough && reading.words.length > 1);
  const offered = isOption
    ? optionsOf(reading.verb).flatMap((option) => flagsOf(option).map((flag) => `${flag}\t${option.help}`))
    : offeredAt(reading);
  const takesDebs = offered === 'debian' || offered === 'addable';
  if (offered === 'files' || (takesDebs && /^[./~]/.test(start))) return [FILES];
  const { values } = reading;
  const [url, key, tokenFile] = ['--repo', '--key', '--token-file'].map((flag) => values.get(flag));
  const context = {
    root: Root.choose(values.get('--root') || undefined),
    report: silent,
    dryRun: true,
    afterSwitch: skipAfterSwitch,
  };
  const kind = offered === 'removable' && typed.includes('--global') ? 'asked' : offered;
  const all = Array.isArray(kind)
    ? kind
    : await listOffered(context, kind, url && key ? { urls: [url], key, tokenFile } : undefined);
  return all.filter((line) => line.startsWith(start));
}
