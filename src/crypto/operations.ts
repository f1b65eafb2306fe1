/** The work of the primitives, for the lab to say what a protocol costs a device. */
export class Operations {
  /** Hashes that are not part of an HMAC. */
  sha256 = 0;
  hmac = 0;
  /** In any mode, and in MILENAGE. */
  aesBlocks = 0;
  /** Scalar multiplications: one for a key pair, and one for a shared secret. */
  x25519 = 0;
}

/** Where the primitives count their work. Undefined but inside `counting`. */
export let counted: Operations | undefined;

/** Counts what `work` does before it returns. Roles never await, so no other party's work can come between. */
export function counting<T>(operations: Operations, work: () => T): T {
  const outer = counted;
  counted = operations;
  try {
    return work();
  } finally {
    counted = outer;
  }
}

/** Notes that AES has run over this many bytes. */
export function countAes(bytes: number): void {
  if (counted) counted.aesBlocks += Math.ceil(bytes / 16);
}
