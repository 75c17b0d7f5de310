/** The [image] table, [[files]] and [[partitions]]. docs/containers.md and docs/storage.md describe them. */
import * as z from '../../base/zod';
import { isArch } from '../../store/names';
import { absolutePath, duration, matching, mode, owner, size } from './values';

const PART = '[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*';
const HOST = String.raw`(?:localhost|[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)+|\[[0-9a-fA-F:]+\])(?::\d{1,5})?|[A-Za-z0-9-]+:\d{1,5}`;
/** A registry's host if there is one, a repository, and a tag if there is one. */
export const REFERENCE: RegExp = new RegExp(`^(?:(${HOST})/)?(${PART}(?:/${PART})*)(?::(\\w[\\w.-]{0,127}))?$`);

const words = z.array(z.string().check(z.regex(/^[^\0]*$/, 'may not hold a NUL')));
const port = z.union([z.int(), z.string().check(z.trim())]).check(
  z.refine((each) => {
    const number = Number(/^(\d+)(\/(tcp|udp|sctp))?$/.exec(String(each))?.[1]);
    return number > 0 && number < 65_536;
  }, 'must be a port such as 80 or "53/udp"'),
);

const patterns = z._default(
  z.array(matching(/^[^\p{Cc}]{1,4096}$/u, 'must be a name or a path, or a pattern of one')),
  [],
);

const SIGNAL =
  /^((SIG)?(HUP|INT|QUIT|ABRT|KILL|USR[12]|PIPE|ALRM|TERM|CONT|STOP|TSTP|WINCH|PWR|RTMIN(\+\d\d?)?|RTMAX(-\d\d?)?)|[1-9]|[1-5]\d|6[0-4])$/i;
const signal = z
  .union([z.int(), z.string().check(z.trim())])
  .check(z.refine((each) => SIGNAL.test(String(each)), 'must be a signal such as "SIGQUIT"'));

const healthCheckSchema = z.strictObject({
  command: words.check(z.minLength(1)),
  interval: z.optional(duration),
  timeout: z.optional(duration),
  'start-period': z.optional(duration),
  retries: z.optional(z.int().check(z.minimum(1))),
});

export const imageSchema = z.strictObject({
  name: z.optional(matching(REFERENCE, 'must be a name in lower case, such as "team/app:1.2"')),
  entrypoint: z.optional(words),
  command: z.optional(words),
  environment: z._default(z.record(z.string().check(z.regex(/^[^=\0]+$/)), z.string()), {}),
  user: z.optional(owner),
  workdir: z.optional(absolutePath),
  ports: z._default(z.array(port), []),
  volumes: z._default(z.array(absolutePath), []),
  labels: z._default(z.record(z.string(), z.string()), {}),
  annotations: z._default(z.record(z.string(), z.string()), {}),
  'stop-signal': z.optional(signal),
  healthcheck: z.optional(healthCheckSchema),
  exclude: patterns,
  slim: z._default(z.boolean(), false),
  locales: z._default(z.array(matching(/^[a-z]{2,3}([_@]\w+)*$/, 'must be a language such as "de" or "pt_BR"')), []),
  architectures: z.optional(
    z
      .array(z.string().check(z.trim(), z.refine(isArch, 'must be one such as "amd64" or "arm64"')))
      .check(z.minLength(1)),
  ),
});

export const ownFileSchema = z.strictObject({
  source: z.string().check(z.trim(), z.minLength(1)),
  destination: absolutePath,
  owner: z._default(owner, 'root'),
  mode: z.optional(mode),
  exclude: patterns,
});

export const partitionSchema = z.strictObject({
  mount: matching(/^(swap|(\/\w[\w.+-]*)+\/?)$/i, 'must be "swap", or a folder such as "/var"'),
  size,
});

export type ImageSettings = z.infer<typeof imageSchema>;
export type OwnFile = z.infer<typeof ownFileSchema>;
export type Partition = z.infer<typeof partitionSchema>;

export const SWAP = 'swap';

/** The mount points of [[partitions]], in the file's order. */
export function mountsOf({ partitions }: { partitions: Partition[] }): string[] {
  return partitions.map(({ mount }) => (mount.startsWith('/') ? mount.replace(/\/$/, '') : SWAP));
}
