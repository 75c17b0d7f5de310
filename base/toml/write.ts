/** Writes values and tables as TOML. */

export function toTomlKey(name: string): string {
  return /^[\w-]+$/.test(name) ? name : toToml(name);
}

/** A string, boolean, number, list or table on one line. */
export function toToml(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(toToml).join(', ')}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value).replaceAll('\x7f', '\\u007f');
  const pairs = Object.entries(value).filter(([, each]) => each !== undefined);
  return `{ ${pairs.map(([key, each]) => `${toTomlKey(key)} = ${toToml(each)}`).join(', ')} }`;
}

/** A table's keys, one on each line. */
export function toTomlLines(table: object): string {
  return Object.entries(table)
    .map(([key, value]) => (value === undefined ? '' : `${toTomlKey(key)} = ${toToml(value)}\n`))
    .join('');
}

export function appendTable(text: string, header: string, table: object): string {
  const gap = text === '' || text.endsWith('\n\n') ? '' : text.endsWith('\n') ? '\n' : '\n\n';
  return `${text}${gap}${header}\n${toTomlLines(table)}`;
}
