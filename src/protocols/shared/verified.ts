import { MusterError } from "../../core/errors.ts";
import { equal } from "../../crypto/bytes.ts";

declare const brand: unique symbol;

/** Evidence that the other side proved itself. Only `verify` makes it, and an outcome cannot be built without. */
export type Verified = { readonly [brand]: true };

const EVIDENCE = Object.freeze({}) as Verified;

/** Compares in constant time. `what` names the value in the error. */
export function verify(what: string, received: Buffer, expected: Buffer): Verified {
  if (!equal(received, expected)) throw new MusterError("authentication-failed", `${what} is wrong`);
  return EVIDENCE;
}
