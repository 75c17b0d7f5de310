import { readFileSync } from 'node:fs';

export interface MountEntry {
  /** The folder of the file system that is shown, `/` unless this is a bind mount. */
  root: string;
  point: string;
  /** The file system's major and minor number, such as `0:52`. */
  device: string;
  type: string;
}

function decodeField(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
}

/** This process's mounts. Reading them touches none of them, so a dead one cannot block the caller. */
export function listMounts(): MountEntry[] {
  const lines = readFileSync('/proc/self/mountinfo', 'utf8').split('\n').filter(Boolean);
  return lines.map((line) => {
    const fields = line.split(' ');
    const type = fields[fields.indexOf('-', 6) + 1] ?? '';
    return { root: decodeField(fields[3] ?? ''), point: decodeField(fields[4] ?? ''), device: fields[2] ?? '', type };
  });
}
