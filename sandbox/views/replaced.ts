import { MERGED } from '../../store/layout';

/** What the packages supply in place of the host, in every view but the host's. */
export const REPLACED: readonly string[] = ['usr', 'etc', 'ro', ...MERGED].map((name) => `/${name}`);

export function isReplaced(path: string): boolean {
  return REPLACED.includes(path.split('/', 2).join('/'));
}
