/** Kinds of files that matter to a sandbox. A manifest lists those that its image has, so that no image need be opened. */
import { SET_GENERATORS } from './set-generators';

export const toolFeed = (generator: string): string => `${generator}:tool`;

export function feedsOf(imagePaths: Iterable<string>): string[] {
  const paths = [...imagePaths];
  const patterns: [string, RegExp | undefined][] = [
    ['locales', /^out\/lib\/locale\/(?!C\.)[^/]+/],
    ['local-commands', /^out\/local\/(s?bin|games)\/./],
    ...Object.entries(SET_GENERATORS).flatMap(([name, { inputs, tool }]): [string, RegExp | undefined][] => [
      [name, inputs],
      [toolFeed(name), tool],
    ]),
  ];
  return patterns.flatMap(([feed, pattern]) => (paths.some((path) => pattern?.test(path)) ? feed : []));
}
