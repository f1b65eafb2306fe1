import { sqnOf } from "../../crypto/vector.ts";
import { countChange } from "../change.ts";
import type { Reader, Transaction } from "../sql/driver.ts";
import { shiftSqns } from "./column.ts";

// A restored database cannot know which SQNs were issued since its backup, by the lost database or by an earlier
// restore. So every SEQ moves on by a step that grows with time, faster than a subscriber spends them.

const LEAST_SEQ_STEP = 2 ** 20;
const SEQS_PER_SECOND = 32;
/** Backups of the first release carry no date, and a file's own changes when it is copied. None is older than this. */
const FIRST_RELEASE = Date.UTC(2026, 11, 21);

export async function markBackedUp(tx: Transaction, now: number): Promise<void> {
  await countChange(tx);
  await tx.run("UPDATE home_state SET backed_up_at = ?", [now]);
}

/** For a database that has just been filled from a backup. */
export async function stepSqns(tx: Transaction, now: number): Promise<void> {
  await countChange(tx);
  const [backedUpAt] = (await tx.get("SELECT backed_up_at FROM home_state")) as [number | null];
  const seconds = Math.max(0, now - (backedUpAt ?? FIRST_RELEASE)) / 1000;
  const step = sqnOf(LEAST_SEQ_STEP + Math.ceil(seconds * SEQS_PER_SECOND), 0);
  await shiftSqns(tx, step, null);
  await tx.run("UPDATE home_state SET sqn_step = sqn_step + ?, backed_up_at = NULL", [step]);
}

/** What to add to the SQN of a subscriber that is new to this database: the lost one may have served it. */
export async function restoreStep(db: Reader): Promise<number> {
  return (await db.get<[number]>("SELECT sqn_step FROM home_state"))?.[0] ?? 0;
}
