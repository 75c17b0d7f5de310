/** The [image] table and the [[files]] list, which only `pack` reads. docs/containers.md describes them. */
import * as z from '../../base/zod';
import { isArch } from '../../store/names';

const matching = (pattern: RegExp, problem: string): z.ZodMiniString<string> =>
  z.string().check(z.trim(), z.maxLength(4096), z.regex(pattern, problem));

const PART = '[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*';
const HOST = String.raw`(?:localhost|[A-Za-z0-9-]+(?:\.[A-Za-z0-9-]+)+|\[[0-9a-fA-F:]+\])(?::\d{1,5})?|[A-Za-z0-9-]+:\d{1,5}`;
/** A registry's host if there is one, a repository, and a tag if there is one. */
export const REFERENCE: RegExp = new RegExp(`^(?:(${HOST})/)?(${PART}(?:/${PART})*)(?::(\\w[\\w.-]{0,127}))?$`);

const absolutePath = matching(/^\/[^\p{Cc}]*$/u, 'must be an absolute path');
const owner = matching(/^\w[\w.-]*(:\w[\w.-]*)?$/, 'must be USER or USER:GROUP, by name or number');
const words = z.array(z.string().check(z.regex(/^[^\0]*$/, 'may not hold a NUL')));
const port = z.union([z.int(), z.string().check(z.trim())]).check(
  z.refine((each) => {
    const number = Number(/^(\d+)(\/(tcp|udp|sctp))?$/.exec(String(each))?.[1]);
    return number > 0 && number < 65_536;
  }, 'must be a port such as 80 or "53/udp"'),
);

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
  mode: z.optional(matching(/^[0-7]{3,4}$/, 'must be in octal, such as "0644"')),
});

export type ImageSettings = z.infer<typeof imageSchema>;
export type OwnFile = z.infer<typeof ownFileSchema>;
