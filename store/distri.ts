/** Packages of distri: an image, and metadata in protobuf's text format with no digest or signature. */
import { RopkgError } from '../base/errors';
import { listIfPresent, readIfPresent } from '../base/files';
import { validate } from '../base/formats';
import { type Manifest, manifestSchema } from './manifest';
import { readingsOf } from './names';
import type { Root } from './root';

export const META_ENDING = '.meta.textproto';
/** The longest closure takes 2 MB. */
export const MAX_META: number = 4 * 1024 * 1024;
const MAX_DEPTH = 32;
const ARCHES = ['amd64', 'i686', 'arm64'];

interface Field {
  field: string;
  value: string | Message;
}

type Message = Field[];

export interface DistriMeta {
  sourcePackage: string;
  /** With the revision. */
  version: string;
  closure: string[];
  unions: { dir: string; pkg: string }[];
}

const TOKEN = /\s+|#.*|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|[\w.+/-]+|[\s\S]/g;
const CLOSERS: Record<string, string> = { '{': '}', '<': '>' };

function unquote(token: string): string {
  const named: Record<string, string> = { n: '\n', r: '\r', t: '\t' };
  return token
    .slice(1, -1)
    .replace(/\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|(.))/g, (_, octal, hex, other) =>
      other ? (named[other] ?? other) : String.fromCharCode(Number.parseInt(octal ?? hex, octal ? 8 : 16)),
    );
}

function parseText(what: string, text: string): Message {
  const tokens = (text.match(TOKEN) ?? []).filter((token) => !/^[\s#]/.test(token));
  let at = 0;
  const skip = (token: string): boolean => tokens[at] === token && ++at > 0;
  const isQuoted = (): boolean => /^["']./.test(tokens[at] ?? '');
  const word = (): string => {
    if (/^[\w.+/-]/.test(tokens[at] ?? '')) return tokens[at++] as string;
    const found = at < tokens.length ? `an unexpected ${JSON.stringify(tokens[at]?.slice(0, 40))}` : 'an early end';
    throw new RopkgError('invalid', `${what} is not protobuf text: it has ${found}`);
  };
  const value = (depth: number): string | Message => {
    const closer = Object.hasOwn(CLOSERS, tokens[at] ?? '') ? CLOSERS[tokens[at++] as string] : undefined;
    if (closer) return message(closer, depth + 1);
    if (!isQuoted()) return word();
    let joined = '';
    while (isQuoted()) joined += unquote(tokens[at++] as string);
    return joined;
  };
  const message = (closer: string | undefined, depth: number): Message => {
    if (depth > MAX_DEPTH) throw new RopkgError('too-large', `${what} is nested more than ${MAX_DEPTH} deep`);
    const fields: Message = [];
    while (closer ? !skip(closer) : at < tokens.length) {
      const field = skip('[') ? `[${word()}${skip(']') ? ']' : word()}` : word();
      skip(':');
      if (!skip('[')) fields.push({ field, value: value(depth) });
      else for (; !skip(']'); skip(',')) fields.push({ field, value: value(depth) });
      skip(',') || skip(';');
    }
    return fields;
  };
  return message(undefined, 0);
}

export function parseDistriMeta(what: string, text: string): DistriMeta {
  const texts = (message: Message, name: string): string[] =>
    message.flatMap(({ field, value }) => (field === name && typeof value === 'string' ? value : []));
  const top = parseText(what, text);
  const unions = top.flatMap(({ field, value }) =>
    field === 'runtime_union' && typeof value !== 'string'
      ? { dir: texts(value, 'dir')[0] ?? '', pkg: texts(value, 'pkg')[0] ?? '' }
      : [],
  );
  return {
    sourcePackage: texts(top, 'source_pkg')[0] ?? '',
    version: texts(top, 'version')[0] ?? '',
    closure: texts(top, 'runtime_dep'),
    unions,
  };
}

/** It has no size, digest or commands, which only the image can tell. */
export function distriManifest(fullName: string, meta: DistriMeta): Manifest {
  const identity = readingsOf(fullName).find(({ arch }) => ARCHES.includes(arch));
  if (!identity)
    throw new RopkgError('invalid', `${JSON.stringify(fullName.slice(0, 80))} is not NAME-ARCH-VERSION-REVISION`);
  const joins = meta.unions.map(({ dir, pkg }) => {
    const path = `out/${dir.replace(/^\/+|\/+$/g, '')}`;
    // distri's builder writes the host's full name, and its recipes a short one.
    const isHost = (each: string): boolean =>
      readingsOf(each).some(({ name, arch }) => [name, `${name}-${arch}`].includes(pkg));
    return { from: path, host: meta.closure.find(isHost) ?? pkg, at: path };
  });
  return validate(`the metadata of ${fullName}`, manifestSchema, {
    format: 1,
    fullName,
    ...identity,
    summary: `from distri's ${meta.sourcePackage.slice(0, 200) || identity.name}`,
    size: 0,
    sha256: '0'.repeat(64),
    origin: 'distri',
    closure: [...new Set([fullName, ...meta.closure])].sort(),
    depends: meta.closure.filter((each) => each !== fullName),
    rules: joins.length > 0 ? { joins } : undefined,
  });
}

/** The images in a store that have distri's metadata and no manifest. */
export function listDistri(root: Root): string[] {
  const files = new Set(listIfPresent(root.images));
  const names = [...files].flatMap((file) => (file.endsWith(META_ENDING) ? file.slice(0, -META_ENDING.length) : []));
  return names.filter(
    (name) => files.has(`${name}.squashfs`) && !files.has(`${name}.json`) && readingsOf(name).length > 0,
  );
}

export function readDistri(root: Root, fullName: string): Manifest {
  const path = `${root.images}/${fullName}${META_ENDING}`;
  return distriManifest(fullName, parseDistriMeta(path, readIfPresent(path) ?? ''));
}
