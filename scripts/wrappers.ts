/**
 * Compiles the wrapper for each architecture and prints hermetic/wrapper/pinned.json. The bytes are committed
 * because they go into images: if each machine's compiler made them, the same inputs would not give the same image.
 */
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sha256 } from '../base/hash';
import { ownFile } from '../base/home';

const TARGETS = { amd64: 'x86_64-linux-gnu', arm64: 'aarch64-linux-gnu' };
const source = ownFile('hermetic/wrapper');
const scratch = mkdtempSync(join(tmpdir(), 'ropkg-wrapper-'));

function compile(triplet: string): string {
  const output = join(scratch, triplet);
  execFileSync('clang', [
    ...[
      `--target=${triplet}`,
      '-Os',
      '-Wall',
      '-Wextra',
      '-Werror',
      '-ffreestanding',
      '-fno-pic',
      '-fno-stack-protector',
    ],
    ...['-fno-asynchronous-unwind-tables', '-mgeneral-regs-only', `-I/usr/${triplet}/include`, '-nostdlib', '-static'],
    ...[
      '-fuse-ld=lld',
      '-Wl,--build-id=none',
      '-T',
      join(source, 'wrapper.ld'),
      join(source, 'wrapper.c'),
      '-o',
      output,
    ],
  ]);
  const file = readFileSync(output);
  // Keep the one segment, and say that there are no sections.
  return file
    .subarray(0, file.readUInt32LE(64 + 32))
    .fill(0, 40, 48)
    .fill(0, 60, 64)
    .toString('base64');
}

const programs = Object.fromEntries(Object.entries(TARGETS).map(([arch, triplet]) => [arch, compile(triplet)]));
console.log(JSON.stringify({ source: sha256(readFileSync(join(source, 'wrapper.c'))), programs }, null, 2));
rmSync(scratch, { recursive: true });
