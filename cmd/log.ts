/** A server's log: one JSON object to a line, on stderr. A reader that falls behind loses lines and stalls nothing. */
import { fstatSync } from 'node:fs';
import { Socket } from 'node:net';
import { CANNOT_WRITE, ignoring } from '../base/errors';
import { toJson, write } from './output';

const MAX_WAITING = 4 * 1024 * 1024;
const FLUSH_MS = 1000;

export interface Log {
  add(level: 'info' | 'warning', message: string, fields?: object): void;
  flush(): Promise<void>;
}

export function openLog(): Log {
  const stats = fstatSync(2);
  const pipe =
    stats.isFIFO() || stats.isSocket() ? new Socket({ fd: 2, readable: false }).on('error', () => {}) : undefined;
  let dropped = 0;
  const add: Log['add'] = (level, message, fields) => {
    const line = `${toJson({ time: new Date().toISOString(), level, message, ...fields, dropped: dropped || undefined })}\n`;
    const send = (): boolean => (pipe ? void pipe.write(line) : write(2, line)) ?? true;
    const isBehind = pipe !== undefined && pipe.writableLength > MAX_WAITING;
    dropped = !isBehind && ignoring([...CANNOT_WRITE, 'EIO', 'EBADF', 'EFBIG'], send) ? 0 : dropped + 1;
  };
  const flush = (): Promise<void> =>
    new Promise((resolve) => {
      if (!pipe) return resolve();
      pipe.write('', () => resolve());
      setTimeout(resolve, FLUSH_MS);
    });
  return { add, flush };
}
