/** Packages of distri: an image, and metadata in protobuf's text format with no digest or signature. */
import { existsSync } from 'node:fs';
import { RopkgError } from '../base/errors';
import { validate } from '../base/formats';
import { listIfPresent, readIfPresent } from '../base/fs/files';
import { lazy } from '../base/lazy';
import { fromBytes } from '../base/text/text';
import { type Manifest, manifestSchema } from './manifest';
import { type Identity, readingsOf } from './names';
import type { Root } from './root';

const loadReader = lazy<typeof import('../squashfs/reader')>(() => require('../squashfs/reader'));
const loadContent = lazy<typeof import('../squashfs/content')>(() => require('../squashfs/content'));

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

/** distri keeps an epoch's colon in a full name, where ropkg has `_`. */
export function ownName(name: string): string {
  return name.replace(/(?<=-\d+):/, '_');
}

export function distriIdentity(fullName: string): Identity | undefined {
  return readingsOf(fullName).find(({ arch, tag }) => ARCHES.includes(arch) && tag === undefined);
}

/** The name of its files in distri, and of its folder in /ro as its programs know it. */
export function distriName(fullName: string): string {
  const identity = /-\d+_/.test(fullName) ? distriIdentity(fullName) : undefined;
  return identity ? `${identity.name}-${identity.arch}-${identity.version}-${identity.revision}` : fullName;
}

export function parseDistriMeta(what: string, text: string): DistriMeta {
  const texts = (message: Message, name: string): string[] =>
    message.flatMap(({ field, value }) => (field === name && typeof value === 'string' ? value : []));
  const top = parseText(what, text);
  const unions = top.flatMap(({ field, value }) =>
    field === 'runtime_union' && typeof value !== 'string'
      ? { dir: texts(value, 'dir')[0] ?? '', pkg: ownName(texts(value, 'pkg')[0] ?? '') }
      : [],
  );
  return {
    sourcePackage: texts(top, 'source_pkg')[0] ?? '',
    version: texts(top, 'version')[0] ?? '',
    closure: texts(top, 'runtime_dep').map(ownName),
    unions,
  };
}

/** It has no size, digest or commands, which only the image can tell. */
export function distriManifest(fullName: string, meta: DistriMeta): Manifest {
  const identity = distriIdentity(fullName);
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

/** distri's metadata may name only direct dependencies. */
export function withWholeClosures(manifests: Manifest[]): Manifest[] {
  const byName = new Map(manifests.map((manifest) => [manifest.fullName, manifest]));
  return manifests.map((manifest) => {
    const closure = new Set(manifest.closure);
    for (const each of closure) for (const next of byName.get(each)?.closure ?? []) closure.add(next);
    return { ...manifest, closure: [...closure].sort() };
  });
}

export function commandsInImage(path: string): string[] {
  const { withImage } = loadReader();
  const { findInode } = loadContent();
  return withImage(path, (image) => {
    const bin = findInode(image, 'bin');
    return bin?.kind === 'directory' ? image.list(bin).map(({ name }) => fromBytes(name)) : [];
  });
}

/** The full names of the images in a folder that have distri's metadata. */
export function listDistriIn(folder: string): string[] {
  const files = new Set(listIfPresent(folder));
  const names = [...files].flatMap((file) => (file.endsWith(META_ENDING) ? file.slice(0, -META_ENDING.length) : []));
  return names.flatMap((name) =>
    files.has(`${name}.squashfs`) && readingsOf(ownName(name)).length > 0 ? ownName(name) : [],
  );
}

export function listDistri(root: Root): string[] {
  return listDistriIn(root.images);
}

/** Those that have no manifest of ropkg's yet. */
export function unacceptedOf(root: Root, fullNames: string[]): string[] {
  return fullNames.filter((fullName) => !existsSync(root.manifest(fullName)));
}

export function readDistri(root: Root, fullName: string): Manifest {
  const path = `${root.images}/${distriName(fullName)}${META_ENDING}`;
  return distriManifest(fullName, parseDistriMeta(path, readIfPresent(path) ?? ''));
}
