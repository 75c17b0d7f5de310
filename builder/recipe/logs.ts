/** What past builds printed. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { listIfPresent, makeFolder, readAt, removeFile, withFile } from '../../base/fs/files';
import type { Root } from '../../store/root';

const KEPT_PER_PACKAGE = 10;
const SHOWN_LINES = 25;
const LOG_NAME = /^(\d+)@([^@]+)@([^@]+)\.(running|failed|built)$/;

export interface BuildLog {
  path: string;
  name: string;
  fullName: string;
  started: string;
  /** A build that was killed stays `running`. */
  status: 'running' | 'failed' | 'built';
}

function folderOf(root: Root): string {
  return join(root.path, 'var/log/ropkg');
}

/** The newest first. */
export function listLogs(root: Root): BuildLog[] {
  return listIfPresent(folderOf(root))
    .sort()
    .reverse()
    .flatMap((file) => {
      const [, time, name = '', fullName = '', status] = LOG_NAME.exec(file) ?? [];
      return time
        ? {
            path: join(folderOf(root), file),
            name,
            fullName,
            started: new Date(Number(time)).toISOString(),
            status: status as BuildLog['status'],
          }
        : [];
    });
}

/** A path for a new log, without its status. The oldest logs of the package make room. */
export function newLogPath(root: Root, name: string, fullName: string): string {
  for (const { path } of listLogs(root)
    .filter((log) => log.name === name)
    .slice(KEPT_PER_PACKAGE - 1))
    removeFile(path);
  return join(makeFolder(folderOf(root)), `${Date.now()}@${name}@${fullName}`);
}

export function readTail(path: string, bytes: number): string {
  const { size } = statSync(path);
  return withFile(path, 'r', (fd) => readAt(fd, Math.max(0, size - bytes), bytes)).toString();
}

/** What an error shows of a log. */
export function lastLines(path: string): string[] {
  return readTail(path, 16_384).trimEnd().split('\n').slice(-SHOWN_LINES);
}
