/** Sizes and times as people type them, on a command line or in a file. */

const SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 };

export const SIZE_FORM = 'such as 800M or 8G';
export const TIME_FORM = 'a time such as 90s, 15m, 12h, 30d or 2w';

/** In bytes. Undefined if the text is no size. */
export function readSize(text: string): number | undefined {
  const [, count, unit = ''] = /^(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?$/i.exec(text.trim()) ?? [];
  return count === undefined ? undefined : Number(count) * 1024 ** ('MGT'.indexOf(unit.toUpperCase()) + 2);
}

/** In milliseconds. Undefined if the text is no time. */
export function readDuration(text: string): number | undefined {
  const [, count, unit = ''] = /^(\d{1,6}) ?([smhdw])$/.exec(text.trim()) ?? [];
  const seconds = SECONDS[unit];
  return seconds === undefined ? undefined : Number(count) * seconds * 1000;
}
