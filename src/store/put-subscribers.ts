import { deserialize, serialize } from "node:v8";
import { MusterError } from "../core/errors.ts";
import { keyFault } from "../crypto/algorithm.ts";
import { isImsi } from "../wire/identity.ts";
import { notify } from "./notices.ts";
import { BATCH_ROWS, batches, type Driver, repeat } from "./sql.ts";
import type { NewSubscriber } from "./store.ts";
import { isUnsigned, type NewRow } from "./subscribers.ts";
import type { Vault } from "./vault.ts";

function check({ imsi, key, amf, sqn }: NewSubscriber): void {
  if (!isImsi(imsi)) throw new MusterError("invalid-input", "a subscriber's IMSI is not valid");
  let fault = keyFault(key);
  if (!isUnsigned(amf, 16)) fault = "AMF must be a whole number of 16 bits";
  else if (!isUnsigned(sqn, 48)) fault = "SQN must be a whole number of 48 bits";
  if (fault) throw new MusterError("invalid-input", `subscriber ${imsi}: ${fault}`);
}

/** Reads, checks and encrypts everything before the write lock is taken, packed so that a million rows fit. */
async function stage(vault: Vault, source: Iterable<NewSubscriber> | AsyncIterable<NewSubscriber>): Promise<Buffer[]> {
  const staged: Buffer[] = [];
  // PostgreSQL refuses a statement that writes one row twice.
  const rows = new Map<string, NewRow>();
  const pack = (): void => {
    for (const batch of batches([...rows.values()])) staged.push(serialize(batch));
    rows.clear();
  };
  for await (const subscriber of source) {
    check(subscriber);
    const { imsi, key, amf, sqn } = subscriber;
    if (rows.size === BATCH_ROWS || rows.has(imsi)) pack();
    rows.set(imsi, [imsi, vault.sealKey(imsi, key), amf, sqn]);
  }
  pack();
  return staged;
}

export async function putSubscribers(
  driver: Driver,
  vault: Vault,
  source: Iterable<NewSubscriber> | AsyncIterable<NewSubscriber>,
): Promise<{ added: number; updated: number }> {
  const staged = await stage(vault, source);
  return driver.write(async (tx) => {
    const counts = { added: 0, updated: 0 };
    const touched = new Set<number>();
    for (const packed of staged) {
      const rows: NewRow[] = deserialize(packed);
      const existing = await tx.all<[number | null, number]>(
        `SELECT gid, count(*) FROM subscribers WHERE imsi IN (${repeat("?", rows.length)}) GROUP BY gid`,
        rows.map(([imsi]) => imsi),
      );
      counts.added += rows.length;
      for (const [gid, count] of existing) {
        counts.added -= count;
        counts.updated += count;
        if (gid !== null) touched.add(gid);
      }
      await tx.run(
        `INSERT INTO subscribers (imsi, sealed_key, amf, sqn) VALUES ${repeat("(?, ?, ?, ?)", rows.length)}
         ON CONFLICT (imsi) DO UPDATE SET sealed_key = excluded.sealed_key, amf = excluded.amf,
           sqn = CASE WHEN excluded.sqn > subscribers.sqn THEN excluded.sqn ELSE subscribers.sqn END`,
        rows.flat(),
      );
    }
    await tx.run(
      `UPDATE subscribers SET sqn = (SELECT r.sqn FROM retired_sqns r WHERE r.imsi = subscribers.imsi)
       WHERE imsi IN (SELECT imsi FROM retired_sqns)
         AND sqn < (SELECT r.sqn FROM retired_sqns r WHERE r.imsi = subscribers.imsi)`,
    );
    // Whatever was derived from a member's old key is stale.
    for (const gid of touched) await notify(tx, { gid });
    return counts;
  });
}
