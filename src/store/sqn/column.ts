import { batches, repeat, type Transaction } from "../sql/driver.ts";
// A row's `sqn` counts from `sqn_reserve.shift`, so that one write can move every SQN; see reservation.ts.

export const MAX_SQN = 2 ** 48 - 1;
export const SHIFT = "(SELECT coalesce(max(shift), 0) FROM sqn_reserve)";
/** The highest SQN that a row's subscriber may have been sent. */
export const SQN = `CASE WHEN sqn + ${SHIFT} < ${MAX_SQN} THEN sqn + ${SHIFT} ELSE ${MAX_SQN} END`;

/** Ends whatever reservation there is, and leaves its SQNs spent. Whoever else writes an SQN must do this first. */
export function revokeReservation(tx: Transaction): Promise<void> {
  return tx.run("UPDATE sqn_reserve SET holder = NULL WHERE holder IS NOT NULL");
}

export async function writeSqns(tx: Transaction, sqns: [imsi: string, sqn: number][]): Promise<void> {
  for (const batch of batches(sqns)) {
    await tx.run(
      `UPDATE subscribers SET sqn = v.column2 - ${SHIFT}
       FROM (VALUES ${repeat("(?, CAST(? AS BIGINT))", batch.length)}) AS v WHERE imsi = v.column1`,
      batch.flat(),
    );
  }
}

/** Moves every SQN, and says who holds the reservation from now on. */
export function shiftSqns(tx: Transaction, by: number, holder: string | null): Promise<void> {
  return tx.run(
    `INSERT INTO sqn_reserve VALUES (1, ?, ?)
     ON CONFLICT (id) DO UPDATE SET holder = excluded.holder, shift = sqn_reserve.shift + excluded.shift`,
    [holder, by],
  );
}
