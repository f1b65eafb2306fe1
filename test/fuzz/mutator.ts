import { seededRandom } from "../../src/lab/clock.ts";

export const SEED = Number(process.env.MUSTER_FUZZ_SEED ?? 1);
const EDGES = [0, 1, 0x7f, 0x80, 0xff];

export function mutator(purpose) {
  const random = seededRandom(SEED, purpose);
  const below = (limit) => random(4).readUInt32BE(0) % Math.max(1, limit);
  const pick = (items) => items[below(items.length)];
  const changes = [
    (bytes, at) => Buffer.from(bytes).fill(bytes[at] ^ (1 << below(8)), at, Math.min(at + 1, bytes.length)),
    (bytes, at) => Buffer.from(bytes).fill(pick(EDGES), at, Math.min(at + 1 + below(4), bytes.length)),
    (bytes, at) => Buffer.concat([bytes.subarray(0, at), random(8), bytes.subarray(at + 8)]),
    (bytes, at) => bytes.subarray(0, at),
    (bytes, at) => Buffer.concat([bytes.subarray(0, at), bytes.subarray(below(bytes.length))]),
  ];
  function mutate(original) {
    let bytes = original;
    for (let left = 1 + below(3); left > 0; left--) bytes = pick(changes)(bytes, below(bytes.length));
    return Buffer.from(bytes);
  }
  return { below, pick, mutate };
}
