/** Chooses a proxy from the environment by curl's rules. */
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';

const loadNet = lazy<typeof import('node:net')>(() => require('node:net'));

const DEFAULT_PORTS: Record<string, number> = { http: 1080, https: 443, socks5: 1080, socks5h: 1080 };

/** Whether `host` is the address that the pattern names, or lies in its network, such as 10.0.0.0/8. */
function hasAddress(pattern: string, host: string, family: 'ipv4' | 'ipv6'): boolean {
  const { BlockList, isIPv4, isIPv6 } = loadNet();
  const [, address = '', bits] = /^([^/]*)(?:\/(\d+))?$/.exec(pattern) ?? [];
  const width = family === 'ipv4' ? 32 : 128;
  const prefix = Number(bits) || width;
  if (!(family === 'ipv4' ? isIPv4 : isIPv6)(address) || prefix > width) return false;
  const network = new BlockList();
  network.addSubnet(address, prefix, family);
  return network.check(host, family);
}

function isExempt({ hostname }: URL, list: string): boolean {
  if (list === '*') return true;
  const patterns = list.toLowerCase().split(/[,\s]+/);
  if (hostname.startsWith('[')) return patterns.some((each) => hasAddress(each, hostname.slice(1, -1), 'ipv6'));
  if (/^[\d.]+$/.test(hostname)) return patterns.some((each) => hasAddress(each, hostname, 'ipv4'));
  const name = `.${hostname.replace(/\.$/, '')}`;
  return patterns.some((each) => name.endsWith(`.${each.replace(/^\.|\.$/g, '')}`));
}

function parseProxy(variable: string, value: string): URL {
  const [, given = 'http', rest = ''] = /^(?:([a-z0-9]+):\/\/)?(.*)$/is.exec(value.trim()) ?? [];
  const scheme = given.toLowerCase();
  const defaultPort = Object.hasOwn(DEFAULT_PORTS, scheme) ? DEFAULT_PORTS[scheme] : undefined;
  // undici's SOCKS client always leaves the looking up of names to the proxy.
  const text = `${scheme.replace(/5h$/, '5')}://${rest}`;
  if (!defaultPort || !URL.canParse(text) || !new URL(text).hostname)
    throw new RopkgError('invalid', `${variable} is not the address of an http, https or socks5 proxy`, {
      hint: `write it as ${variable}=http://HOST:PORT.`,
    });
  const proxy = new URL(text);
  if (!/^[^/]*:\d+(\/|$)/.test(rest)) proxy.port = String(defaultPort);
  return proxy;
}

/** HTTP_PROXY is not read: a web server sets it from a request's header. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv = process.env): URL | undefined {
  const own = url.protocol === 'https:' ? ['https_proxy', 'HTTPS_PROXY'] : ['http_proxy'];
  const variable = [...own, 'all_proxy', 'ALL_PROXY'].find((name) => env[name]);
  if (!variable || isExempt(url, env.no_proxy || env.NO_PROXY || '')) return undefined;
  return parseProxy(variable, env[variable] ?? '');
}
