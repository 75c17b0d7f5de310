import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Workload } from '../fixtures';
import type { Contender } from '../measure';
import { fresh } from '../shell';

/** The floor: the same images, eight at a time, with no metadata and no check. */
export function curl(
  { closure, mirror }: Workload,
  server: string,
  certificate: string,
  target = (): string => fresh('target'),
): Contender {
  return {
    prepare: (): string[] => {
      const folder = target();
      const largestFirst = closure.toSorted((a, b) => b.size - a.size);
      writeFileSync(
        join(folder, 'list'),
        largestFirst.map(({ fullName }) => `url = "${server}/${mirror}/pkg/${fullName}.squashfs"\n`).join(''),
      );
      return [
        'curl',
        '-sSf',
        '-Z',
        '--parallel-max',
        '8',
        '--parallel-immediate',
        '--cacert',
        certificate,
        '--output-dir',
        folder,
        '--remote-name-all',
        '-K',
        join(folder, 'list'),
      ];
    },
  };
}
