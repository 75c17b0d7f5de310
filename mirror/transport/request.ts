import { debugTimer } from '../../base/debug';
import { messageOf, RopkgError } from '../../base/errors';

export interface Download {
  url: URL;
  /** The first byte wanted. */
  start: number;
  /** The byte after the last one wanted, if the rest of the file is not. */
  end?: number | undefined;
  /** The most that the whole file may hold. */
  limit: number;
  /** A header value. It goes to the origin of `url` alone. */
  authorization?: string | undefined;
  /** Keep a Content-Encoding. Servers often label a .tar.gz with one, and its digest is that of the packed file. */
  raw?: boolean | undefined;
  /** The file can change, so a cache on the way must ask the server whether its copy is current. */
  revalidate?: boolean | undefined;
  signal?: AbortSignal | undefined;
  /** How long the server may stall, in place of the usual time. */
  stallSeconds?: number | undefined;
  /** With this, a reply of any status is taken, with its body. */
  takeStatus?: ((status: number, retryAfter: string | undefined) => void) | undefined;
  /** The chunk is valid only during the call. */
  write(chunk: Buffer): void;
}

/** Besides the server's own errors. A 202 says that the file is being made. After a 416 the download starts again. */
const RETRYABLE_STATUSES = [202, 408, 416, 429];

/** A reply other than the file. */
export class StatusError extends RopkgError {
  readonly status: number;
  /** The Retry-After header, as the server sent it. */
  readonly retryAfter: string | undefined;

  constructor(status: number, { cause, retryAfter }: { cause?: unknown; retryAfter?: string | undefined } = {}) {
    const missing = status === 404 || status === 410;
    super(
      missing ? 'not-found' : 'network',
      missing ? 'the mirror does not have it' : `the server answered ${status}`,
      {
        hint:
          status === 401 || status === 403
            ? 'the repository may need a token or a password; see `ropkg repo add --help`. A stored password serves only the owner of the root.'
            : undefined,
        retryable: status >= 500 || RETRYABLE_STATUSES.includes(status),
        cause,
      },
    );
    this.status = status;
    this.retryAfter = retryAfter;
  }
}

/** The server sent a whole file where a part was asked for. */
export class RangeIgnored extends RopkgError {
  constructor() {
    super('network', 'the server does not serve ranges');
  }
}

/** A failure of the network or the server that another try may not meet. */
export function transientError(message: string): RopkgError {
  return new RopkgError('network', message, { retryable: true });
}

export function tooLarge(limit: number): RopkgError {
  return new RopkgError('too-large', `it is longer than the ${limit} bytes that it may have`);
}

function rangeOf({ start, end }: Download): string | undefined {
  return start > 0 || end !== undefined ? `bytes=${start}-${end === undefined ? '' : end - 1}` : undefined;
}

export function requestHeaders(download: Download, url: URL): Record<string, string> {
  const { authorization } = download;
  const range = rangeOf(download);
  return {
    'user-agent': 'ropkg',
    ...(range && { range }),
    ...(download.revalidate && { 'cache-control': 'no-cache' }),
    ...(authorization && url.origin === download.url.origin && { authorization }),
  };
}

/** Logs how a request ended: with a status, a failure, or a failure after a status. */
export type RequestLog = (outcome: { status?: number | string | undefined; failure?: unknown }) => void;

/** The log has no headers but the range, and no query: a redirect's is often a credential. */
export function startRequestLog(download: Download, url: URL): RequestLog {
  const log = debugTimer('request', () =>
    [`GET ${url.protocol}//${url.host}${url.pathname}`, rangeOf(download)].filter(Boolean).join(' '),
  );
  return ({ status, failure }): void => {
    const isTold = failure === undefined || (failure instanceof StatusError && failure.status === status);
    log([status, isTold ? undefined : `failed: ${messageOf(failure)}`].filter(Boolean).join(', '));
  };
}

/** Throws for a reply that is a refusal. Returns the status by which its body is to be read. */
export function acceptStatus({ takeStatus }: Download, status: number, retryAfter: string | undefined): number {
  const isRedirect = status >= 300 && status < 400;
  if (takeStatus && status >= 200 && !isRedirect) {
    takeStatus(status, retryAfter);
    return 200;
  }
  if (status >= 400) throw new StatusError(status, { retryAfter });
  return status;
}

/** Checks a reply's status and range, and returns the function that takes its body. */
export function acceptReply(
  download: Download,
  status: number,
  contentRange: string | undefined,
): (chunk: Buffer) => void {
  if (status !== 200 && status !== 206) throw new StatusError(status);
  if (status === 200 && download.end !== undefined) throw new RangeIgnored();
  let position = status === 200 ? 0 : Number(/^bytes (\d+)-/.exec(contentRange ?? '')?.[1]);
  if (!(position <= download.start)) throw new StatusError(416);
  return (chunk: Buffer): void => {
    // A server that ignores Range sends again what is there already.
    const skip = download.start - position;
    position += chunk.length;
    if (position > (download.end ?? download.limit)) throw tooLarge(download.limit);
    if (skip < chunk.length) download.write(skip > 0 ? chunk.subarray(skip) : chunk);
  };
}

/** A server that sends less than this in one time-out has stalled, even if a byte trickles in now and then. */
const MIN_PROGRESS = 512;

export function usualStallSeconds(): number {
  return Number(process.env.ROPKG_TIMEOUT) || 10;
}

/** Ends a download that stalls or is cancelled. */
export class Watchdog {
  readonly #timer: NodeJS.Timeout;
  readonly #signal: AbortSignal | undefined;
  readonly #onAbort: () => void;
  #bytes = 0;
  #verdict: NodeJS.Immediate | undefined;

  constructor({ signal, stallSeconds }: Pick<Download, 'signal' | 'stallSeconds'>, stop: (error: RopkgError) => void) {
    const seconds = stallSeconds ?? usualStallSeconds();
    this.#timer = setTimeout(() => {
      // This thread may have been too busy to read, so the sockets get a turn first.
      this.#verdict = setImmediate(() => stop(transientError(`the server stalled for ${seconds} s`)));
    }, seconds * 1000);
    this.#signal = signal;
    this.#onAbort = (): void => stop(new RopkgError('network', 'the download was cancelled'));
    signal?.addEventListener('abort', this.#onAbort);
  }

  received(bytes: number): void {
    this.#bytes += bytes;
    if (this.#bytes < MIN_PROGRESS) return;
    this.#bytes = 0;
    clearImmediate(this.#verdict);
    this.#timer.refresh();
  }

  end(): void {
    clearTimeout(this.#timer);
    clearImmediate(this.#verdict);
    this.#signal?.removeEventListener('abort', this.#onAbort);
  }
}

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection was cut',
  EPIPE: 'the connection was cut',
  UND_ERR_SOCKET: 'the connection was cut',
  UND_ERR_RES_CONTENT_LENGTH_MISMATCH: 'the connection was cut',
  ENOTFOUND: 'the host name is unknown',
  EAI_AGAIN: 'the host name cannot be looked up',
};

export function networkError(error: NodeJS.ErrnoException): RopkgError {
  if (error instanceof RopkgError) return error;
  const isUntrusted = /CERT|SIGNATURE/.test(error.code ?? '');
  return new RopkgError('network', CAUSES[error.code ?? ''] ?? (error.message || String(error.code)), {
    hint: isUntrusted ? "to trust a private authority, name its certificate's file in NODE_EXTRA_CA_CERTS." : undefined,
    retryable: !isUntrusted,
    cause: error,
  });
}
