/** distri's meta.binaryproto: each package of a folder, with its files in the exchange directories. It is binary protobuf. */
import { RopkgError } from '../../base/errors';

export const DISTRI_LIST = 'meta.binaryproto';
/** distri's own has about 10 MB. */
export const MAX_DISTRI_LIST: number = 256 * 2 ** 20;

const VARINT = 0;
const FIXED_64 = 1;
const BYTES = 2;
const FIXED_32 = 5;
const PACKAGE = 1;
const NAME = 1;
const PATH = 2;

export interface ListedPackage {
  /** As distri writes it. */
  name: string;
  paths: string[];
}

/** The fields of a message that hold bytes, by number. Others are passed over. */
function* fieldsOf(message: Buffer): Generator<[number, Buffer]> {
  const damaged = (): RopkgError => new RopkgError('invalid', `its ${DISTRI_LIST} is damaged`);
  let at = 0;
  const varint = (): number => {
    for (let [value, scale] = [0, 1]; at < message.length && scale <= 2 ** 63; scale *= 128) {
      const byte = message[at++] as number;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw damaged();
  };
  while (at < message.length) {
    const key = varint();
    const kind = key % 8;
    if (![VARINT, FIXED_64, BYTES, FIXED_32].includes(kind)) throw damaged();
    const value = kind === VARINT || kind === BYTES ? varint() : 0;
    const length = { [BYTES]: value, [FIXED_64]: 8, [FIXED_32]: 4 }[kind] ?? 0;
    if (at + length > message.length) throw damaged();
    if (kind === BYTES) yield [Math.floor(key / 8), message.subarray(at, at + length)];
    at += length;
  }
}

export function parseDistriList(bytes: Buffer): ListedPackage[] {
  return [...fieldsOf(bytes)].flatMap(([number, message]) => {
    const fields = number === PACKAGE ? [...fieldsOf(message)] : [];
    const texts = (wanted: number): string[] =>
      fields.flatMap(([each, value]) => (each === wanted ? value.toString() : []));
    return texts(NAME)
      .slice(-1)
      .map((name) => ({ name, paths: texts(PATH) }));
  });
}
