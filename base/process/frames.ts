/** Several kinds of data on one stream of bytes. Each frame has a byte for its kind, and four for its length. */

const HEAD = 5;

export interface Frame {
  kind: number;
  bytes: Buffer;
}

export function encodeFrame(kind: number, bytes: Buffer = Buffer.alloc(0)): Buffer {
  const head = Buffer.alloc(HEAD, kind);
  head.writeUInt32LE(bytes.length, 1);
  return Buffer.concat([head, bytes]);
}

/** A frame that the stream ends in is dropped. */
export async function* readFrames(input: AsyncIterable<Buffer>): AsyncGenerator<Frame> {
  let chunks: Buffer[] = [];
  let length = 0;
  let needed = HEAD;
  for await (const chunk of input) {
    chunks.push(chunk);
    length += chunk.length;
    if (length < needed) continue;
    let rest = Buffer.concat(chunks);
    for (;;) {
      needed = rest.length < HEAD ? HEAD : HEAD + rest.readUInt32LE(1);
      if (rest.length < needed) break;
      yield { kind: rest.readUInt8(), bytes: rest.subarray(HEAD, needed) };
      rest = rest.subarray(needed);
    }
    chunks = [rest];
    length = rest.length;
  }
}
