/** Finds where a key or table stands in a TOML text. */
import { type AST, parseTOML } from 'toml-eslint-parser';
import type { KeyPath } from './toml';
import { afterComma, cut, type Range } from './toml-lists';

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
function rangeToCut(text: string, node: Place, removed: ReadonlySet<Place>): Range {
  const [start, end] = node.range;
  const { parent } = node;
  if (parent.type !== 'TOMLInlineTable') return { start, end };
  const lastKept = parent.body.findLast((each) => !removed.has(each));
  const isOneLine = parent.loc.start.line === parent.loc.end.line;
  if (isOneLine && lastKept && lastKept.range[1] < start) return { start: lastKept.range[1], end };
  return { start, end: afterComma(text, end) };
}

/** Removes a table, whether it has a header or is written as keys of another. */
export function removeTable(text: string, path: KeyPath): string {
  const places = topOf(text).flatMap((top) => [...placesIn(top, [])]);
  const removed = new Set(places.filter((place) => startsWith(place.path, path)).map(({ node }) => node));
  const outermost = [...removed].filter((node) => !removed.has(node.parent as Place));
  const ranges = outermost.map((node) => rangeToCut(text, node, removed));
  return cut(text, ranges).replace(/\n+$/, '\n');
}
