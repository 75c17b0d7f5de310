import { hideLogins } from './debug';

/** Stable codes: programs may match on them. docs/commands.md describes each. */
export type ErrorCode =
  | 'usage'
  | 'not-found'
  | 'invalid'
  | 'too-new'
  | 'too-large'
  | 'damaged'
  | 'conflict'
  | 'untrusted'
  | 'busy'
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
  /** The error that led to this one. */
  cause?: unknown;
  /** The same request may succeed later, as after a refused connection or a 503. */
  retryable?: boolean | undefined;
}

/** A failure that is not a bug. The message names the action, the object and the cause. */
export class RopkgError extends Error {
  override readonly name: string = 'RopkgError';
  readonly code: ErrorCode;
  readonly hint: string | undefined;
  readonly from: string | undefined;
  readonly output: string[] | undefined;
  readonly retryable: boolean;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(hideLogins(message), details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.hint = details.hint && hideLogins(details.hint);
    this.from = details.from && hideLogins(details.from);
    this.output = details.output;
    this.retryable = details.retryable ?? false;
  }

  /** The same failure in other words, with this error as its cause. */
  reworded(message: string, details: ErrorDetails = {}): RopkgError {
    const { code, hint, from, output, retryable } = this;
    return new RopkgError(code, message, { hint, from, output, retryable, cause: this, ...details });
  }
}

/** The `code` of an error from Node, such as ENOENT. */
export function errnoOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** What a write gives to a user who may only read, or on a disk that is read-only or full. */
export const CANNOT_WRITE: readonly string[] = ['EACCES', 'EPERM', 'EROFS', 'ENOSPC', 'EDQUOT'];

/** Runs an operation that may fail with one of these errno or RopkgError codes, and then gives undefined. */
export function ignoring<Result>(codes: readonly string[], operation: () => Result): Result | undefined {
  try {
    return operation();
  } catch (error) {
    if (codes.includes(errnoOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** A RangeError that the input is the cause of. Node throws one when it cannot get memory too, with no code of its own. */
export function isOutOfRange(error: unknown): error is RangeError {
  return error instanceof RangeError && !/allocation failed|allocate memory/i.test(error.message);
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
    return new RopkgError('no-space', cause + where, {
      hint: 'free some space, for example with `ropkg gc`.',
      cause: error,
    });
  }
  const cause = /^\w+: ([^,]+)/.exec(message)?.[1] ?? message;
  const denied = code === 'EACCES' || code === 'EROFS';
  return new RopkgError('system', cause + where, {
    hint: denied ? 'run as a user who may write there, or choose another root with --root.' : undefined,
    cause: error,
  });
}

/** Puts "cannot ACTION: " before an error's cause. Bugs pass through unchanged. */
export function cannot(action: string, error: unknown, details: ErrorDetails = {}): unknown {
  const cause = explain(error);
  if (!cause) return error;
  return cause.reworded(`cannot ${action}: ${cause.message}`, {
    hint: cause.hint ?? details.hint,
    from: cause.from ?? details.from,
  });
}
