/** The machine's end of a deploy's connection. It may ask for several things at once, and gets them in that order. */
import { gunzipSync } from 'node:zlib';
import { RopkgError } from '../../base/errors';
import { type Frame, readFrames } from '../../base/process/frames';
import type { Expected } from '../../store/seal';
import { CheckedFile } from '../../store/staging';
import { FRAME, type Line, type Offer, type Want } from './protocol';

/** A connection that is cut without a word would otherwise keep the next deploy waiting. */
const PATIENCE_SECONDS = 60;

export class Source {
  readonly say: (line: Line) => void;
  readonly #frames: AsyncGenerator<Frame>;
  /** Settles when all that was asked for so far has come. After one failure, every later request fails too. */
  #queue: Promise<void> = Promise.resolve();

  constructor(input: AsyncIterable<Buffer>, say: (line: Line) => void) {
    this.#frames = readFrames(input);
    this.say = say;
  }

  async readOffer(): Promise<Offer> {
    const parts: Buffer[] = [];
    await this.#receive((bytes) => parts.push(bytes));
    return JSON.parse(Buffer.concat(parts).toString());
  }

  stream(want: Want, write: (bytes: Buffer) => void): Promise<void> {
    this.say({ want });
    this.#queue = this.#queue.then(() => this.#receive(write));
    return this.#queue;
  }

  async read(want: Want): Promise<Buffer> {
    const parts: Buffer[] = [];
    await this.stream(want, (bytes) => parts.push(bytes));
    return Buffer.concat(parts);
  }

  /** Throws unless the file then has the expected size and digest. */
  async save(want: Want, path: string, expected: Expected): Promise<void> {
    const file = new CheckedFile(path, expected, () => {});
    await this.stream(want, (bytes) => file.write(bytes))
      .then(() => file.finish())
      .finally(() => file.close());
  }

  async #receive(write: (bytes: Buffer) => void): Promise<void> {
    for (let frame = await this.#next(); frame.kind !== FRAME.end; frame = await this.#next())
      write(frame.kind === FRAME.gzip ? gunzipSync(frame.bytes) : frame.bytes);
  }

  async #next(): Promise<Frame> {
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<undefined>((resolve) => {
      // This thread may have been too busy to read, so the input gets a turn first.
      timer = setTimeout(() => setImmediate(() => resolve(undefined)), PATIENCE_SECONDS * 1000);
    });
    const next = await Promise.race([this.#frames.next(), silence]).finally(() => clearTimeout(timer));
    if (!next || next.done) throw new RopkgError('network', 'the connection was cut');
    return next.value;
  }
}
