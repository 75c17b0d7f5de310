/** Kinds of value that several tables of a system.toml have. */
import { readDuration, readSize, SIZE_FORM, TIME_FORM } from '../../base/text/amounts';
import * as z from '../../base/zod';

export const matching = (pattern: RegExp, problem: string): z.ZodMiniString<string> =>
  z.string().check(z.trim(), z.maxLength(65_536), z.regex(pattern, problem));

export const absolutePath = matching(/^\/[^\p{Cc}]{0,4095}$/u, 'must be an absolute path');
export const owner = matching(/^\w[\w.-]*(:\w[\w.-]*)?$/, 'must be USER or USER:GROUP, by name or number');
export const mode = matching(/^[0-7]{3,4}$/, 'must be in octal, such as "0644"');
export const size = z.string().check(z.refine((text) => readSize(text) !== undefined, `must be ${SIZE_FORM}`));
export const duration = z.string().check(z.refine((text) => readDuration(text) !== undefined, `must be ${TIME_FORM}`));
