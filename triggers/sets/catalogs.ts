/** The XML and SGML catalogs that lead to those of all packages. */
import { posix } from 'node:path';
import type { GeneratorContext } from '../generator-context';

/** Has a catalog for each package, with the entries that its maintainer scripts add to the root catalog. */
export const ROOT_ENTRIES = '/usr/lib/ropkg/xml-catalog';

const XML_START = `<?xml version="1.0"?>
<!DOCTYPE catalog PUBLIC "-//OASIS//DTD XML Catalogs V1.0//EN"
  "file:///usr/share/xml/schema/xml-core/catalog.dtd">
<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">
`;

/** Each key is an element's name with its first attribute, and its value the second attribute. */
export type XmlEntries = Map<string, string>;

/** Reads only what `formatXmlCatalog` and update-xmlcatalog write. */
export function parseXmlCatalog(text: string): XmlEntries {
  const lines = [...text.matchAll(/^<(\w+ \w+="[^"\n]*") (\w+="[^"\n]*")\/>$/gm)];
  return new Map(lines.map(([, key = '', value = '']) => [key, value]));
}

export function formatXmlCatalog(entries: XmlEntries): string {
  const lines = [...entries.keys()].sort().map((key) => `<${key} ${entries.get(key)}/>\n`);
  return `${XML_START}${lines.join('')}</catalog>\n`;
}

/** Where two packages claim an identifier, the first by name has it. */
export async function joinXmlCatalogs(context: GeneratorContext): Promise<void> {
  const texts = await context.textsIn(ROOT_ENTRIES, '');
  const entries = new Map(texts.reverse().flatMap((text) => [...parseXmlCatalog(text)]));
  context.write('/etc/xml/catalog', Buffer.from(formatXmlCatalog(entries), 'latin1'));
}

/** A parser gives up on all catalogs if one of them names another that is missing. */
async function isComplete(context: GeneratorContext, catalog: string): Promise<boolean> {
  const tokens = (await context.text(catalog)).match(/--.*?--|'.*?'|".*?"|\S+/gs) ?? [];
  const words = tokens.filter((token) => !token.startsWith('--'));
  let base = posix.dirname(catalog);
  for (const [index, word] of words.entries()) {
    const value = words[index + 1]?.replace(/^(['"])(.*)\1$/s, '$2') ?? '';
    if (/^base$/i.test(word)) base = value;
    if (/^catalog$/i.test(word) && !(await context.files.resolve(posix.resolve('/', base, value)))) return false;
  }
  return true;
}

export async function joinSgmlCatalogs(context: GeneratorContext): Promise<void> {
  const lines = ['-- Made by ropkg from the catalogs in /etc/sgml. --\n'];
  for (const name of (await context.files.list('/etc/sgml')).filter((each) => /^[^.].*\.cat$/.test(each)).sort())
    if (await isComplete(context, `/etc/sgml/${name}`)) lines.push(`CATALOG /etc/sgml/${name}\n`);
  context.write('/etc/sgml/catalog', lines.join(''));
}
