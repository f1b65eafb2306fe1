import { MusterError } from "../../core/errors.ts";
import { DELTA } from "../../crypto/usim.ts";
import { IND_SLOTS, seqOf, sqnOf } from "../../crypto/vector.ts";
import type { SeqRange, SeqRequest } from "../store.ts";
import { isUnsigned } from "../subscribers.ts";
import type { AuthRecord } from "./auth-records.ts";

const SEQ_BITS = 43;

/** A call of `spendSeq` on its way. */
export interface Allocation extends SeqRequest {
  use(range: SeqRange): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
  /** Undefined for a subscriber that is unknown or disabled. */
  range: SeqRange | Error | undefined;
  result: unknown;
}

export function checkRequest({ count, usimSeq = 0 }: SeqRequest): void {
  if (count < 1 || !isUnsigned(count, SEQ_BITS) || !isUnsigned(usimSeq, SEQ_BITS)) {
    throw new MusterError("invalid-argument", "count (from 1) and usimSeq must be whole numbers of 43 bits");
  }
}

/** Whether the USIM is so far behind this SQN that it would refuse every vector. */
export const outOfReach = ({ usimSeq }: Allocation, sqn: number): boolean =>
  usimSeq !== undefined && seqOf(sqn) - usimSeq >= DELTA;

/** Gives the call the SEQs that follow `used`, and returns the highest SQN that may then have been sent. */
export function allot(allocation: Allocation, { key, amf, policy }: AuthRecord, used: number): number {
  const { imsi, count, usimSeq = 0 } = allocation;
  const seq = (outOfReach(allocation, used) ? usimSeq : Math.max(seqOf(used), usimSeq)) + 1;
  const last = seq + count - 1;
  if (last >= 2 ** SEQ_BITS) {
    allocation.range = new MusterError("limit-exceeded", `${imsi} has no sequence numbers left`);
    return used;
  }
  allocation.range = { key, amf, policy, seq };
  // The caller may pair the SEQ with any IND.
  return sqnOf(last, IND_SLOTS - 1);
}

/** One subscriber's trouble does not fail the others. */
export function useRange(allocation: Allocation): void {
  try {
    if (allocation.range instanceof Error) allocation.reject(allocation.range);
    else allocation.result = allocation.range && allocation.use(allocation.range);
  } catch (error) {
    allocation.reject(error);
  }
}
