/** Translates places in packed code to places in the source. The maps are read only when a trace is printed. */
import { SourceMap, type SourceMapPayload } from 'node:module';
import { readIfPresent } from '../base/fs/files';
import { ownFile } from '../base/home';

export const SOURCE_MAPS: string = ownFile('dist/source-maps.json');

export function toSourcePlaces(stack: string): string {
  if (!stack.includes('packed:')) return stack;
  const maps: Record<string, SourceMapPayload> = JSON.parse(readIfPresent(SOURCE_MAPS) ?? '{}');
  return stack.replace(/packed:(\S+?):(\d+):(\d+)/g, (place, id: string, line: string, column: string) => {
    const payload = maps[id];
    // The module's code starts on the second line, after the function that wraps it.
    const found = payload && new SourceMap(payload).findEntry(Number(line) - 2, Number(column) - 1);
    if (!found || !('originalLine' in found)) return place;
    return `${ownFile(id)}:${found.originalLine + 1}:${found.originalColumn + 1}`;
  });
}
