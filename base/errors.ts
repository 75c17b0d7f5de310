/** Stable codes: programs may match on them. docs/commands.md describes each. */
export type ErrorCode =
  | 'usage'
  | 'not-found'
  | 'invalid'
  | 'too-new'
  | 'too-large'
  | 'damaged'
  | 'conflict'
  | 'signature'
  | 'rollback'
  | 'expired'
  | 'network'
  | 'no-space'
  | 'missing-tool'
  | 'tool-failed'
  | 'system';

export interface ErrorDetails {
  /** What the user can do about it. */
  hint?: string | undefined;
  /** The URL or file that the bad data came from. */
  from?: string | undefined;
  /** The last lines that a failed build printed. */
  output?: string[] | undefined;
}

/** A failure that is not a bug. The message names the action, the object and the cause. */
export class RopkgError extends Error {
  override readonly name: string = 'RopkgError';
  readonly code: ErrorCode;
  readonly hint: string | undefined;
  readonly from: string | undefined;
  readonly output: string[] | undefined;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message);
    this.code = code;
    this.hint = details.hint;
    this.from = details.from;
    this.output = details.output;
  }
}

/** The `code` of an error from Node, such as ENOENT. */
export function errnoOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Explains a failed system call. Anything else that is not already a RopkgError is a bug, and gives undefined. */
export function explain(error: unknown): RopkgError | undefined {
  if (error instanceof RopkgError) return error;
  const { code, syscall, path, message } = (error ?? {}) as NodeJS.ErrnoException;
  if (!code || !syscall) return undefined;
  const where = path ? ` (${path})` : '';
  if (code === 'ENOSPC' || code === 'EDQUOT') {
    const cause = code === 'ENOSPC' ? 'no space left on device' : 'disk quota exceeded';
    return new RopkgError('no-space', cause + where, { hint: 'free some space, for example with `ropkg gc`.' });
  }
  const cause = /^\w+: ([^,]+)/.exec(message)?.[1] ?? message;
  const denied = code === 'EACCES' || code === 'EROFS';
  return new RopkgError('system', cause + where, {
    hint: denied ? 'run as a user who may write there, or choose another root with --root.' : undefined,
  });
}

/** Puts "cannot ACTION: " before an error's cause. Bugs pass through unchanged. */
export function cannot(action: string, error: unknown, details: ErrorDetails = {}): unknown {
  const cause = explain(error);
  if (!cause) return error;
  return new RopkgError(cause.code, `cannot ${action}: ${cause.message}`, {
    hint: cause.hint ?? details.hint,
    from: cause.from ?? details.from,
    output: cause.output,
  });
}
