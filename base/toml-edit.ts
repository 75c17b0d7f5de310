/** Finds and changes places in a TOML text, and leaves the rest, comments included, as it was typed. */
import { type AST, parseTOML } from 'toml-eslint-parser';
import type { KeyPath } from './toml';

type Place = AST.TOMLTable | AST.TOMLKeyValue | AST.TOMLContentNode;

const namesOf = (key: AST.TOMLKey): string[] => key.keys.map((each) => ('name' in each ? each.name : each.value));
const startsWith = (path: KeyPath, prefix: KeyPath): boolean => prefix.every((name, index) => path[index] === name);

function* placesIn(node: Place, above: KeyPath): Generator<[KeyPath, Place]> {
  const path =
    node.type === 'TOMLTable'
      ? node.resolvedKey
      : node.type === 'TOMLKeyValue'
        ? [...above, ...namesOf(node.key)]
        : above;
  yield [path, node];
  if (node.type === 'TOMLKeyValue') yield* placesIn(node.value, path);
  else if (node.type === 'TOMLArray')
    for (const [index, each] of node.elements.entries()) yield* placesIn(each, [...path, index]);
  else if (node.type !== 'TOMLValue') for (const each of node.body) yield* placesIn(each, path);
}

function topOf(text: string): (AST.TOMLKeyValue | AST.TOMLTable)[] {
  return parseTOML(text, { tomlVersion: '1.1' }).body[0].body;
}

/** The line of the value at `path`, or of the nearest thing above it that exists. */
export function lineOf(text: string, path: KeyPath): number {
  const places = topOf(text).flatMap((node) => [...placesIn(node, [])]);
  for (let length = path.length; length > 0; length--) {
    const place = places.find(([each]) => startsWith(each, path.slice(0, length)));
    if (place) return place[1].loc.start.line;
  }
  return 1;
}

/** Cuts out the ranges, and each one's line if only a comment is left on it. */
function cut(text: string, ranges: [number, number][]): string {
  let result = '';
  let kept = 0;
  for (const [start, end] of ranges) {
    const lineStart = text.lastIndexOf('\n', start) + 1;
    const rest = /[ \t]*(#.*)?(\n|$)/y;
    rest.lastIndex = end;
    const isAlone = text.slice(lineStart, start).trim() === '' && rest.test(text);
    result += text.slice(kept, Math.max(kept, isAlone ? lineStart : start));
    kept = isAlone ? rest.lastIndex : end;
  }
  return result + text.slice(kept);
}

/** Where the comma after an item ends; where the item ends if it has none. */
function afterComma(text: string, end: number): number {
  const comma = /(?:\s|#.*\n)*,[ \t]*/y;
  comma.lastIndex = end;
  return comma.test(text) ? comma.lastIndex : end;
}

function findList(text: string, key: string): AST.TOMLArray | undefined {
  const pair = topOf(text).find((node) => node.type === 'TOMLKeyValue' && namesOf(node.key).join('.') === key);
  return pair?.type === 'TOMLKeyValue' && pair.value.type === 'TOMLArray' ? pair.value : undefined;
}

export function removeFromList(text: string, key: string, indexes: ReadonlySet<number>): string {
  const items = findList(text, key)?.elements.filter((_, index) => indexes.has(index)) ?? [];
  return cut(
    text,
    items.map(({ range: [start, end] }) => [start, afterComma(text, end)]),
  );
}

/** Adds items, given as TOML, to a list at the top level. The list is made if it is not there. */
export function addToList(text: string, key: string, items: string[]): string {
  const list = findList(text, key);
  if (!list) {
    const last = topOf(text).findLast((node) => node.type === 'TOMLKeyValue');
    const at = last ? `${text}\n`.indexOf('\n', last.range[1]) : 0;
    const made = `${key} = [\n${items.map((item) => `  ${item},\n`).join('')}]`;
    return last ? `${text.slice(0, at)}\n${made}${text.slice(at)}` : `${made}\n${text}`;
  }
  const last = list.elements.at(-1);
  const close = list.range[1] - 1;
  const lastEnd = last?.range[1] ?? close;
  const comma = last && afterComma(text, lastEnd) === lastEnd ? ',' : '';
  const before = `${text.slice(0, lastEnd)}${comma}${text.slice(lastEnd, close)}`.trimEnd();
  if (last && list.loc.start.line === list.loc.end.line) return `${before} ${items.join(', ')}${text.slice(close)}`;
  const indent = /^[ \t]+/.exec(text.slice(text.lastIndexOf('\n', last?.range[0] ?? close) + 1))?.[0] ?? '  ';
  return `${before}\n${items.map((item) => `${indent}${item},\n`).join('')}${text.slice(close)}`;
}

/** Removes a table, whether it has a header or is written as keys of another. */
export function removeTable(text: string, path: KeyPath): string {
  const ranges: [number, number][] = [];
  for (const [each, node] of topOf(text).flatMap((top) => [...placesIn(top, [])])) {
    const isInside = node.range[0] < (ranges.at(-1)?.[1] ?? 0);
    if (!isInside && startsWith(each, path))
      ranges.push([
        node.range[0],
        node.parent?.type === 'TOMLInlineTable' ? afterComma(text, node.range[1]) : node.range[1],
      ]);
  }
  return cut(text, ranges).replace(/\n+$/, '\n');
}
