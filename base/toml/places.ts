/** Finds where a key or table stands in a TOML text. */
import { type AST, parseTOML } from 'toml-eslint-parser';
import type { KeyPath } from '../formats';
import { addItems, afterComma, cut, formatList, type List, type Range, withComma } from './lists';
import { appendTable, toToml, toTomlKey } from './write';

type Place = AST.TOMLTable | AST.TOMLKeyValue | AST.TOMLContentNode;

const namesOf = (key: AST.TOMLKey): string[] => key.keys.map((each) => ('name' in each ? each.name : each.value));
const startsWith = (path: KeyPath, prefix: KeyPath): boolean => prefix.every((name, index) => path[index] === name);

function* placesIn(node: Place, above: KeyPath): Generator<{ path: KeyPath; node: Place }> {
  const path =
    node.type === 'TOMLTable'
      ? node.resolvedKey
      : node.type === 'TOMLKeyValue'
        ? [...above, ...namesOf(node.key)]
        : above;
  yield { path, node };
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
    const place = places.find((each) => startsWith(each.path, path.slice(0, length)));
    if (place) return place.node.loc.start.line;
  }
  return 1;
}

/** A key of an inline table goes with one comma. TOML 1.0 allows none before the closing brace. */
function rangesToCut(text: string, node: Place, removed: ReadonlySet<Place>): Range[] {
  const [start, end] = node.range;
  const { parent } = node;
  if (parent.type !== 'TOMLInlineTable') return [{ start, end }];
  const keptAt = parent.body.findLastIndex((each) => !removed.has(each));
  const [lastKept, ...tail] = keptAt < 0 ? [] : parent.body.slice(keptAt);
  const followsOnItsLine = (each: Place, index: number): boolean =>
    each.loc.start.line === parent.body[keptAt + index]?.loc.end.line;
  if (lastKept && lastKept.range[1] < start && tail.every(followsOnItsLine)) return [{ start: lastKept.range[1], end }];
  return withComma(text, { start, end });
}

/** Puts `pair` last in the top-level table `key`. Undefined if that is not an inline table. */
export function addToInlineTable(text: string, key: string, pair: string): string | undefined {
  const table = topOf(text).find((node) => node.type === 'TOMLKeyValue' && namesOf(node.key).join('\0') === key);
  if (table?.type !== 'TOMLKeyValue' || table.value.type !== 'TOMLInlineTable') return undefined;
  return addPair(text, table.value, pair);
}

function addPair(text: string, { body, range, loc }: AST.TOMLInlineTable, pair: string): string {
  const last = body.at(-1);
  const close = range[1] - 1;
  const lineStart = (at: number): number => text.lastIndexOf('\n', at) + 1;
  const end = last?.range[1] ?? close;
  if (loc.end.line === loc.start.line || text.slice(lineStart(close), close).trim() !== '') {
    if (last) return `${text.slice(0, end)}, ${pair}${text.slice(end)}`;
    return `${text.slice(0, close).trimEnd()} ${pair} ${text.slice(close)}`;
  }
  const indent = (last && /^[ \t]+/.exec(text.slice(lineStart(last.range[0])))?.[0]) ?? '  ';
  const upToLine = last
    ? text.slice(0, end) + (afterComma(text, end) === end ? ',' : '') + text.slice(end, lineStart(close))
    : text.slice(0, lineStart(close));
  return `${upToLine}${indent}${pair},\n${text.slice(lineStart(close))}`;
}

/** Undefined unless the value at `path` is written in brackets. */
export function findListAt(text: string, path: KeyPath): List | undefined {
  const places = topOf(text).flatMap((top) => [...placesIn(top, [])]);
  const isIt = (each: KeyPath): boolean => each.length === path.length && startsWith(each, path);
  const node = places.find((each) => isIt(each.path) && each.node.type === 'TOMLArray')?.node;
  if (node?.type !== 'TOMLArray') return undefined;
  const items = node.elements.map(({ range: [start, end] }) => ({ start, end }));
  return { open: node.range[0], close: node.range[1] - 1, items };
}

/** Adds to the list `name` of the top-level table `key`. The list is made if it is not there. `items` are TOML. */
export function addToInnerList(text: string, key: string, name: string, items: string[]): string {
  const list = findListAt(text, [key, name]);
  if (list) return addItems(text, list, items);
  const inline = addToInlineTable(text, key, `${name} = [${items.join(', ')}]`);
  if (inline) return inline;
  const last = topOf(text).findLast((node) => namesOf(node.key)[0] === key);
  const lineEnd = `${text}\n`.indexOf('\n', last?.range[1]);
  const made = formatList(last?.type === 'TOMLTable' ? name : `${key}.${name}`, items);
  return `${text.slice(0, lineEnd)}\n${made}${text.slice(lineEnd)}`;
}

/** Replaces the value at `path`. A new key goes into the nearest table above it that has a header or braces. */
export function putValue(text: string, path: string[], value: unknown): string {
  const places = topOf(text).flatMap((top) => [...placesIn(top, [])]);
  const above = places.filter((place) => startsWith(path, place.path));
  const old = above.find((place) => place.path.length === path.length && place.node.type === 'TOMLKeyValue')?.node;
  if (old?.type === 'TOMLKeyValue')
    return text.slice(0, old.value.range[0]) + toToml(value) + text.slice(old.value.range[1]);
  if (places.some((place) => startsWith(place.path, path))) return putValue(removeTable(text, path), path, value);

  const dotted = (names: string[]): string => names.map(toTomlKey).join('.');
  const holders = above.filter(({ node }) => node.type === 'TOMLTable' || node.type === 'TOMLInlineTable');
  const { node, path: at = [] } = holders.sort((a, b) => a.path.length - b.path.length).at(-1) ?? {};
  const pair = `${dotted(path.slice(at.length))} = ${toToml(value)}`;
  if (node?.type === 'TOMLInlineTable') return addPair(text, node, pair);
  // A table that dotted keys have made can get no header.
  const sibling = places.findLast(
    (place) =>
      place.node.type === 'TOMLKeyValue' &&
      (place.node.parent === node || (!node && place.node.parent.type === 'TOMLTopLevelTable')) &&
      startsWith(place.path, path.slice(0, at.length + 1)),
  )?.node;
  const isTable = typeof value === 'object' && !Array.isArray(value);
  const after = sibling ?? (at.length === path.length - 1 && !isTable ? node : undefined);
  if (after) {
    const lineEnd = `${text}\n`.indexOf('\n', after.range[1]);
    return `${text.slice(0, lineEnd)}\n${pair}${text.slice(lineEnd)}`;
  }
  const [header, keys] = isTable ? [path, value as object] : [path.slice(0, -1), { [path.at(-1) as string]: value }];
  return appendTable(text, `[${dotted(header)}]`, keys);
}

/** Removes a table, whether it has a header or is written as keys of another. */
export function removeTable(text: string, path: KeyPath): string {
  const places = topOf(text).flatMap((top) => [...placesIn(top, [])]);
  const removed = new Set(places.filter((place) => startsWith(place.path, path)).map(({ node }) => node));
  const outermost = [...removed].filter((node) => !removed.has(node.parent as Place));
  const ranges = outermost.flatMap((node) => rangesToCut(text, node, removed));
  const wasLast = text.slice(ranges.at(-1)?.end ?? 0).trim() === '';
  return wasLast ? cut(text, ranges).replace(/\n+$/, '\n') : cut(text, ranges);
}
