/** Kinds of files that matter to a sandbox. A manifest lists those that its image has, so that no image need be opened. */
export const FEEDS = {
  certificates: /^out\/share\/ca-certificates\/.+\.crt$/,
  locales: /^out\/lib\/locale\/(?!C\.)[^/]+/,
} as const;

export type Feed = keyof typeof FEEDS;

export function feedsOf(imagePaths: Iterable<string>): string[] {
  const paths = [...imagePaths];
  return Object.entries(FEEDS).flatMap(([feed, pattern]) => (paths.some((path) => pattern.test(path)) ? feed : []));
}
