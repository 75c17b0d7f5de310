/**
 * Makes x86-64 code compress better. Its calls and loads give the distance to their target, so no two that have the same
 * target look alike. The filter puts the target's position in place of the distance. Any bytes can be filtered and restored.
 */

const CALL = 0xe8;
/** The second and third byte of a `mov` or `lea` that is relative to the instruction. */
const MOVE = 0x8b;
const LOAD_ADDRESS = 0x8d;
const OPERAND_MASK = 0xc7;
const RELATIVE = 0x05;
/** Code has more than one call in so many bytes. */
const BYTES_PER_CALL = 512;

/** The top byte of a distance of under 16 MiB, either way. */
function isNear(top: number | undefined): boolean {
  return top === 0 || top === 0xff;
}

export function looksLikeCode(block: Buffer): boolean {
  let calls = 0;
  for (let at = block.indexOf(CALL); at >= 0; at = block.indexOf(CALL, at + 5)) if (isNear(block[at + 4])) calls++;
  return calls * BYTES_PER_CALL > block.length;
}

/** Changes `block`, which lies at `position` of its stream. A `direction` of -1 undoes one of 1. */
export function filterCalls(block: Buffer, position: number, direction: 1 | -1): void {
  for (let at = 0, end = block.length - 5; at < end; at++) {
    const byte = block[at];
    if (byte === MOVE || byte === LOAD_ADDRESS) {
      // Only bytes that are never changed decide where the operands are, so both directions find the same.
      if (((block[at + 1] as number) & OPERAND_MASK) !== RELATIVE) continue;
      at++;
    } else if (byte !== CALL) continue;
    if (isNear(block[at + 4])) {
      const sum = block.readInt32LE(at + 1) + direction * ((position + at) | 0);
      block.writeInt32LE((sum << 7) >> 7, at + 1);
    }
    at += 4;
  }
}
