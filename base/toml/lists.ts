/**
 * Adds to and removes from a list at the top of a TOML text that is known to be valid. Every install does this, and a
 * full parser takes 30 ms to load and ten times that for a list of 10,000.
 */
import { parse } from 'smol-toml';

export interface Range {
  start: number;
  end: number;
}

/** Strings of all four kinds, comments, punctuation, and bare words. */
const TOKEN = /"""(?:\\.|[^\\])*?"{3,5}|'''.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|#[^\n]*|[[\]{},=\n]|[^\s"'#[\]{},=]+/gs;

export interface List {
  open: number;
  close: number;
  items: Range[];
}

/** One part of a key, without its quotes and escapes. */
function unquote(token: string): string {
  if (token[0] === '"' && token.includes('\\')) return parse(`key = ${token}`).key as string;
  return token.replace(/^["']|["']$/g, '');
}

/** The list under `key`, and the end of the line on which the last top-level value ends. */
function scan(text: string, key: string): { list: List | undefined; topEnd: number } {
  let depth = 0;
  let topEnd = 0;
  let name = '';
  let inValue = false;
  let startsItem = true;
  let list: List | undefined;
  for (const { 0: token, index } of `${text}\n`.matchAll(TOKEN)) {
    if (token[0] === '#' || (token === '\n' && depth > 0)) continue;
    if (token === '\n') {
      if (inValue) topEnd = index;
      name = '';
      inValue = false;
    } else if (!inValue) {
      if (token === '[') break;
      if (token === '=') inValue = true;
      else name += unquote(token);
    } else {
      if (token === ']' || token === '}') depth--;
      if (name === key && depth === 0) list = { open: list?.open ?? index, close: index, items: list?.items ?? [] };
      else if (name === key && depth === 1 && token === ',') startsItem = true;
      else if (name === key && list) {
        list.items.push({ start: startsItem ? index : (list.items.pop() as Range).start, end: index + token.length });
        startsItem = false;
      }
      if (token === '[' || token === '{') depth++;
    }
  }
  return { list, topEnd };
}

function joinAdjacent(ranges: Range[]): Range[] {
  const joined: Range[] = [];
  for (const { start, end } of ranges) {
    const last = joined.at(-1);
    if (last && start <= last.end) last.end = end;
    else joined.push({ start, end });
  }
  return joined;
}

/** Cuts out the ranges, and each one's line if only a comment is left on it. */
export function cut(text: string, ranges: Range[]): string {
  let result = '';
  let kept = 0;
  for (const { start, end } of joinAdjacent(ranges)) {
    const lineStart = text.lastIndexOf('\n', start) + 1;
    const rest = /[ \t]*(#[^\n]*)?(\n|$)/y;
    rest.lastIndex = end;
    const isAlone = text.slice(lineStart, start).trim() === '' && rest.test(text);
    result += text.slice(kept, Math.max(kept, isAlone ? lineStart : start));
    kept = isAlone ? rest.lastIndex : end;
  }
  return result + text.slice(kept);
}

/** Where the comma after an item ends; where the item ends if it has none. */
export function afterComma(text: string, end: number): number {
  const comma = /(?:\s|#[^\n]*\n)*,[ \t]*/y;
  comma.lastIndex = end;
  return comma.test(text) ? comma.lastIndex : end;
}

/** An item and its comma. Lines of comment between the two stay. */
export function withComma(text: string, { start, end }: Range): Range[] {
  const after = afterComma(text, end);
  if (!/\n\s*#/.test(text.slice(end, after))) return [{ start, end: after }];
  return [
    { start, end },
    { start: text.lastIndexOf(',', after - 1), end: after },
  ];
}

/** Undefined unless `key` is written as `key = [...]`. */
export function findList(text: string, key: string): List | undefined {
  return scan(text, key).list;
}

/** A key with a list, one item on each line. `items` are TOML. */
export function formatList(key: string, items: string[]): string {
  return `${key} = [\n${items.map((item) => `  ${item},\n`).join('')}]`;
}

export function removeItems(text: string, list: List, indexes: ReadonlySet<number>): string {
  const items = list.items.filter((_, index) => indexes.has(index));
  return cut(
    text,
    items.flatMap((item) => withComma(text, item)),
  );
}

/** `items` are TOML. The list is made if it is not there. */
export function addToList(text: string, key: string, items: string[]): string {
  const { list, topEnd } = scan(text, key);
  if (list) return addItems(text, list, items);
  const made = formatList(key, items);
  return topEnd > 0 ? `${text.slice(0, topEnd)}\n${made}${text.slice(topEnd)}` : `${made}\n${text}`;
}

export function addItems(text: string, list: List, items: string[]): string {
  const { open, close } = list;
  const { start: lastStart, end: lastEnd } = list.items.at(-1) ?? { start: close, end: close };
  const comma = lastEnd > lastStart && afterComma(text, lastEnd) === lastEnd ? ',' : '';
  const before = `${text.slice(0, lastEnd)}${comma}${text.slice(lastEnd, close)}`.trimEnd();
  if (lastEnd > lastStart && text.lastIndexOf('\n', close) < open)
    return `${before} ${items.join(', ')}${text.slice(close)}`;
  const indent = /^[ \t]+/.exec(text.slice(text.lastIndexOf('\n', lastStart) + 1))?.[0] ?? '  ';
  return `${before}\n${items.map((item) => `${indent}${item},\n`).join('')}${text.slice(close)}`;
}
