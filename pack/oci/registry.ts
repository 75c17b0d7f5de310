/** Pushes an image by the OCI distribution protocol. */

import { type Dispatcher, request } from 'undici';
import { mapParallel } from '../../base/async/parallel';
import { debugTimer } from '../../base/debug';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { agentFor } from '../../mirror/transport/general';
import { basicAuthorization } from '../../mirror/transport/logins';
import { networkError, StatusError } from '../../mirror/transport/request';
import { withRetries } from '../../mirror/transport/retry';
import type { Blob, ContainerImage, Reference } from './oci';
import { findRegistryLogin, type RegistryLogin } from './registry-logins';

const UPLOADS = 4;
/** Of a reply. Only errors and tokens have a body. */
const MAX_BODY = 2 ** 20;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

interface Reply {
  status: number;
  headers: Record<string, string | string[] | undefined>;
  text: string;
}

interface Call {
  method: Dispatcher.HttpMethod;
  headers?: Record<string, string>;
  body?: () => NonNullable<Dispatcher.RequestOptions['body']>;
}

export interface Pushed {
  /** Of the layers and configurations that the registry lacked. */
  blobs: number;
  bytes: number;
}

async function send(url: URL, { method, headers, body }: Call): Promise<Reply> {
  const log = debugTimer('request', () => `${method} ${url.origin}${url.pathname}`);
  try {
    const options = { method, headers: { 'user-agent': 'ropkg', ...headers }, body: body?.() ?? null };
    const reply = await request(url, { ...options, dispatcher: agentFor(url) });
    let text = '';
    for await (const chunk of reply.body) {
      text += chunk;
      if (text.length > MAX_BODY) break;
    }
    log(String(reply.statusCode));
    return { status: reply.statusCode, headers: reply.headers, text };
  } catch (error) {
    throw error instanceof Error ? networkError(error) : error;
  }
}

function fieldsOf(json: string): Record<string, unknown> {
  try {
    return JSON.parse(json) ?? {};
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return {};
  }
}

/** The address of the repository. Like Docker, it speaks plain HTTP only to this machine, and only if TLS fails there. */
async function findBase({ host, repository }: Reference & { host: string }): Promise<URL> {
  const secure = new URL(`https://${host}/v2/${repository}/`);
  if (!LOOPBACK.test(secure.hostname)) return secure;
  try {
    await send(new URL('/v2/', secure), { method: 'GET' });
    return secure;
  } catch (error) {
    // A certificate that is not trusted shows that the server does speak TLS. That is the one lasting failure.
    if (!(error instanceof RopkgError && error.retryable)) throw error;
    return new URL(secure.href.replace('https', 'http'));
  }
}

export class Registry {
  readonly #reference: Reference & { host: string };
  readonly #base: URL;
  readonly #report: Report;
  #authorization: string | undefined;
  #login: RegistryLogin | undefined;

  private constructor(reference: Reference & { host: string }, base: URL, report: Report) {
    this.#reference = reference;
    this.#base = base;
    this.#report = report;
  }

  /** Fails unless this user may push there. */
  static async open(reference: Reference & { host: string }, report: Report): Promise<Registry> {
    const registry = new Registry(reference, await findBase(reference), report);
    // A registry forgets an upload that is left open, so it does not matter whether it lets this one be cancelled.
    await registry.#withRetries(async () => registry.#call(await registry.#startUpload(), { method: 'DELETE' }));
    return registry;
  }

  async push({ top, platforms }: ContainerImage): Promise<Pushed> {
    const report = this.#report;
    const all = new Map(
      platforms.flatMap(({ config, layers }) => [config, ...layers]).map((each) => [each.digest, each]),
    );
    const found = await mapParallel([...all.values()], UPLOADS, (blob) => this.#withRetries(() => this.#lacks(blob)));
    const lacking = [...all.values()].filter((_, index) => found[index]);
    const bytes = lacking.reduce((sum, { size }) => sum + size, 0);
    report({ type: 'phase', label: 'Pushing', total: bytes, unit: 'bytes' });
    await mapParallel(lacking, UPLOADS, async (blob) => {
      await this.#withRetries(() => this.#upload(blob));
      report({ type: 'advance', amount: blob.size });
    }).finally(() => report({ type: 'done' }));
    // The tag moves last, so whoever pulls it gets a whole image.
    for (const { manifest } of platforms) if (manifest !== top) await this.#putManifest(manifest, manifest.digest);
    await this.#putManifest(top, this.#reference.tag);
    return { blobs: lacking.length, bytes };
  }

  async #lacks({ digest }: Blob): Promise<boolean> {
    const reply = await this.#call(new URL(`blobs/${digest}`, this.#base), { method: 'HEAD' });
    if (reply.status >= 400 && reply.status !== 404) throw this.#refusal(reply);
    return reply.status === 404;
  }

  async #startUpload(): Promise<URL> {
    const url = new URL('blobs/uploads/', this.#base);
    const reply = await this.#call(url, { method: 'POST' });
    const { location } = reply.headers;
    if (reply.status !== 202 || typeof location !== 'string' || !URL.canParse(location, url.href))
      throw this.#refusal(reply);
    return new URL(location, url);
  }

  async #upload(blob: Blob): Promise<void> {
    const url = await this.#startUpload();
    url.search += `${url.search ? '&' : ''}digest=${encodeURIComponent(blob.digest)}`;
    await this.#put(url, blob, 'application/octet-stream');
  }

  #putManifest(blob: Blob, name: string): Promise<void> {
    return this.#withRetries(() => this.#put(new URL(`manifests/${name}`, this.#base), blob, blob.mediaType));
  }

  async #put(url: URL, { size, open }: Blob, type: string): Promise<void> {
    const headers = { 'content-type': type, 'content-length': String(size) };
    const reply = await this.#call(url, { method: 'PUT', headers, body: open });
    if (reply.status >= 300) throw this.#refusal(reply);
  }

  #withRetries<Result>(step: () => Promise<Result>): Promise<Result> {
    return withRetries(this.#base, step, { report: this.#report });
  }

  /** Logs in when it is asked to, which may happen again when a token expires. Only the registry's own host is told. */
  async #call(url: URL, call: Call): Promise<Reply> {
    const isOwn = url.origin === this.#base.origin;
    const attempt = (): Promise<Reply> => {
      const authorization = isOwn && this.#authorization;
      return send(url, { ...call, headers: { ...call.headers, ...(authorization && { authorization }) } });
    };
    const reply = await attempt();
    if (reply.status !== 401 || !isOwn) return reply;
    this.#login ??= findRegistryLogin(this.#reference);
    const challenge = String(reply.headers['www-authenticate']);
    if (/^bearer /i.test(challenge)) this.#authorization = `Bearer ${await this.#fetchToken(challenge)}`;
    else if (this.#login && 'username' in this.#login) this.#authorization = basicAuthorization(this.#login);
    else return reply;
    return attempt();
  }

  async #fetchToken(challenge: string): Promise<string> {
    const parameter = (name: string): string => new RegExp(`\\b${name}="([^"]*)"`, 'i').exec(challenge)?.[1] ?? '';
    const realm = parameter('realm');
    const service = parameter('service');
    const url = URL.canParse(realm) ? new URL(realm) : undefined;
    const isLocal = url?.protocol === 'http:' && LOOPBACK.test(url.hostname) && LOOPBACK.test(this.#base.hostname);
    if (!url || (url.protocol !== 'https:' && !isLocal))
      throw new RopkgError('invalid', 'the registry asks for a login at an address that is not https');
    const wanted = { service, scope: `repository:${this.#reference.repository}:pull,push` };
    const login = this.#login;
    let call: Call = {
      method: 'GET',
      headers: login && 'username' in login ? { authorization: basicAuthorization(login) } : {},
    };
    if (login && 'refreshToken' in login) {
      const form = { ...wanted, grant_type: 'refresh_token', client_id: 'ropkg', refresh_token: login.refreshToken };
      const headers = { 'content-type': 'application/x-www-form-urlencoded' };
      call = { method: 'POST', headers, body: (): string => String(new URLSearchParams(form)) };
    } else for (const [key, value] of Object.entries(wanted)) url.searchParams.set(key, value);
    const reply = await send(url, call);
    const { token, access_token } = fieldsOf(reply.text);
    const given = token || access_token;
    if (reply.status !== 200 || typeof given !== 'string') throw this.#refusal(reply);
    return given;
  }

  #refusal({ status, headers, text }: Reply): RopkgError {
    const { errors } = fieldsOf(text);
    const reason =
      Array.isArray(errors) && typeof errors[0]?.message === 'string' ? `: ${errors[0].message.slice(0, 200)}` : '';
    const cause = new StatusError(status, { retryAfter: headers['retry-after']?.toString() });
    const { host } = this.#reference;
    const advice = this.#login
      ? `check that your login for ${host} may push there.`
      : `log in first, as with \`docker login ${host}\`.`;
    return new RopkgError('network', `the registry answered ${status}${reason}`, {
      hint: status === 401 || status === 403 ? advice : undefined,
      retryable: cause.retryable,
      cause,
    });
  }
}
