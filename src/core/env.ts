import { randomFillSync } from "node:crypto";

export type Random = (length: number) => Buffer;

export interface Timer {
  cancel(): void;
}

/** Time and randomness are inputs, so the same nodes run for real and in simulated time. */
export interface Env {
  /** Milliseconds since 1970. */
  now(): number;
  /** Milliseconds from any start. Unlike `now` it never steps, so it is the one to measure a wait with. */
  uptime(): number;
  random: Random;
  setTimer(ms: number, action: () => void): Timer;
  /** Simulated time stands still until this work, which waits for the store, is done. */
  hold?(work: Promise<unknown>): void;
}

const POOL_BYTES = 8192;

/** Hands out slices of a larger draw, because the call costs far more than the bytes. */
export function pooledRandom(draw: Random): Random {
  let pool: Buffer = Buffer.alloc(0);
  let used = 0;
  return (length: number): Buffer => {
    if (used + length > pool.length) {
      pool = draw(Math.max(length, POOL_BYTES));
      used = 0;
    }
    used += length;
    return pool.subarray(used - length, used);
  };
}

export const systemEnv: Env = {
  now: (): number => Date.now(),
  uptime: (): number => performance.now(),
  random: pooledRandom((length: number): Buffer => randomFillSync(Buffer.allocUnsafeSlow(length))),
  setTimer(ms: number, action: () => void): Timer {
    const handle = setTimeout(action, ms);
    return { cancel: (): void => clearTimeout(handle) };
  },
};

/** Uniform in [0, 1). */
export function randomFraction(random: Random): number {
  return random(4).readUInt32BE(0) / 2 ** 32;
}
