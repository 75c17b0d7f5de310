/** Opens what a command's redirections name. */
import type { Redirect, Redirection } from 'unbash';
import type { Descriptor, Process } from './process';
import { GiveUp, Jump, UNKNOWN } from './types';
import type { Expander } from './words';

/** Each write stores the whole file again. */
const MAX_STORED = 256 * 1024 * 1024;
const STANDARD = ['/dev/stdin', '/dev/stdout', '/dev/stderr'];

type Replace = (number: number, descriptor: Descriptor | undefined) => void;

const nowhere = (): Descriptor => ({ input: { text: '' }, write: (): void => {} });

function openForWriting(path: string, operator: Redirect['operator'], process: Process): Descriptor | undefined {
  const { files } = process.host;
  const before = files.read(path);
  const appends = operator.endsWith('>>');
  const isProtected = before !== undefined && !appends && operator !== '>|' && process.options.has('noclobber');
  if (isProtected || !files.create(path, process.umask)) return undefined;
  const real = files.realPath(path);
  if ([...process.descriptors.values()].some(({ source }) => source === real))
    process.note({ kind: 'write-while-read', path });
  if (before && !appends) files.write(path, '');
  let content = appends ? (before ?? '') : '';
  let stored = 0;
  let isSpoiled = false;
  const write = (text: string): void => {
    if (text === '' || isSpoiled) return;
    const now = files.read(path);
    // What is open is a file, and here there is only its name.
    if (now !== content && !(appends && now?.startsWith(content))) process.note({ kind: 'write-changed', path });
    content = (now ?? '') + text;
    stored += content.length;
    isSpoiled = content.includes(UNKNOWN);
    if (stored > MAX_STORED) throw new GiveUp({ kind: 'too-much-written' });
    if (text.includes(UNKNOWN)) files.write(path, before ?? '');
    files.write(path, content);
  };
  return { write };
}

function open(name: string, operator: Redirect['operator'], process: Process): Descriptor | undefined {
  const path = process.resolve(name);
  const { files } = process.host;
  if (!process.decideBy(name)) return { ...nowhere(), input: { text: UNKNOWN } };
  if (STANDARD.includes(path)) return process.descriptors.get(STANDARD.indexOf(path));
  if (path === '/dev/null' || (operator !== '<' && /^\/dev\/(tty|console|kmsg)$/.test(path))) return nowhere();
  if (operator === '<>' || path.startsWith('/dev/') || (operator === '<' && files.kind(path, true) === 'directory'))
    return { ...nowhere(), input: { text: process.note({ kind: 'redirection', text: operator + name }) } };
  if (/\/\.?$/.test(name)) return undefined;
  if (operator !== '<') return openForWriting(path, operator, process);
  const text = files.read(path);
  return text === undefined ? undefined : { input: { text }, source: files.realPath(path) };
}

function apply(node: Redirection, words: Expander, process: Process, replace: Replace): boolean {
  const { descriptor, operator } = node;
  const number = descriptor?.type === 'FileDescriptor' ? descriptor.value : Number(!operator.startsWith('<'));
  const isOfBash = operator === '<<<' || operator.startsWith('&') || number > 9;
  if (descriptor?.type === 'FileDescriptorVariable' || (isOfBash && !process.isBash))
    process.note({ kind: 'redirection', text: operator });
  const place = (opened: Descriptor | undefined, ...numbers: number[]): boolean => {
    if (opened) for (const each of numbers) replace(each, opened);
    return opened !== undefined;
  };
  if (node.type === 'HereDoc') return place({ input: { text: words.document(node) } }, number);
  if (!node.target) return false;
  if (node.type === 'HereString') return place({ input: { text: `${words.text(node.target)}\n` } }, number);
  const substituted = operator === '<' ? words.substitutedInput(node.target) : undefined;
  if (substituted !== undefined) return place({ input: { text: substituted } }, number);
  const [name, ...more] = process.isBash ? words.fields(node.target) : [words.text(node.target)];
  if (name === undefined || more.length > 0) return false;
  if (!operator.endsWith('&'))
    return place(open(name, node.operator, process), number, ...(operator.startsWith('&') ? [2] : []));
  if (/^\d$/.test(name)) return place(process.descriptors.get(Number(name)), number);
  if (name === '-') replace(number, undefined);
  else if (process.isBash && operator === '>&' && number === 1 && /^\D/.test(name))
    return place(open(name, '>', process), 1, 2);
  else process.note({ kind: 'redirection', text: operator + name });
  return true;
}

/** Changes the process's descriptors by calling `replace`. False if the redirection fails. */
export function redirect(node: Redirection, words: Expander, process: Process, replace: Replace): boolean {
  // Shells expand some redirections in a child process, where an assignment or an error stays.
  const { changes } = process.variables;
  try {
    const isDone = apply(node, words, process, replace);
    if (process.isBash && process.variables.changes !== changes) process.note({ kind: 'assignment-in-redirection' });
    return isDone;
  } catch (error) {
    if (!(error instanceof Jump && error.isError)) throw error;
    process.note({ kind: 'unexpanded-redirection' });
    return false;
  }
}
