import { deserialize, serialize } from "node:v8";
import { MusterError } from "../core/errors.ts";
import { isImsi } from "../wire/identity.ts";
import { recordChange } from "./groups.ts";
import { removeMembers, unknownSubscriber } from "./members.ts";
import { notify } from "./notices.ts";
import { BATCH_ROWS, batches, type Driver, prefixRange, type Reader, repeat, type Transaction } from "./sql.ts";
import type { NewSubscriber, Subscriber } from "./store.ts";
import type { Vault } from "./vault.ts";

type NewRow = [imsi: string, sealedKey: Buffer, amf: number, sqn: number];
export type SubscriberRow = [...NewRow, enabled: number, gid: number | null, slot: number];
export const SELECT_SUBSCRIBERS = "SELECT imsi, sealed_key, amf, sqn, enabled, gid, slot FROM subscribers";
const PAGE_ROWS = 1000;

export function toSubscriber(vault: Vault, [imsi, sealed, amf, sqn, enabled, gid, slot]: SubscriberRow): Subscriber {
  const subscriber: Subscriber = { imsi, key: vault.unsealKey(imsi, sealed), amf, sqn, enabled: enabled === 1 };
  if (gid !== null) subscriber.group = { gid, slot };
  return subscriber;
}

export function readRow(db: Reader, imsi: string): Promise<SubscriberRow | undefined> {
  return db.get<SubscriberRow>(`${SELECT_SUBSCRIBERS} WHERE imsi = ?`, [imsi]);
}

export async function* readSubscribers(db: Reader, vault: Vault, prefix = "", after = ""): AsyncGenerator<Subscriber> {
  const [first, end] = prefixRange(prefix);
  // One lower bound, so that each page starts its index search where the last one ended.
  for (let from = after < first ? first : `${after} `; ; ) {
    const rows = await db.all<SubscriberRow>(
      `${SELECT_SUBSCRIBERS} WHERE imsi >= ? AND imsi < ? ORDER BY imsi LIMIT ${PAGE_ROWS}`,
      [from, end],
    );
    for (const row of rows) yield toSubscriber(vault, row);
    const last = rows[PAGE_ROWS - 1];
    if (!last) return;
    from = `${last[0]} `;
  }
}

export function isUnsigned(value: number, bits: number): boolean {
  return Number.isInteger(value) && value >= 0 && value < 2 ** bits;
}

function check({ imsi, key, amf, sqn }: NewSubscriber): void {
  if (!isImsi(imsi)) throw new MusterError("invalid-input", "a subscriber's IMSI is not valid");
  let fault: string | undefined;
  if (key.algorithm !== "milenage") fault = "the algorithm must be milenage";
  else if (key.k.length !== 16 || key.opc.length !== 16) fault = "K and OPc must be 16 bytes each";
  else if (!isUnsigned(amf, 16)) fault = "AMF must be a whole number of 16 bits";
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

async function requireRow(db: Reader, imsi: string): Promise<SubscriberRow> {
  const row = await readRow(db, imsi);
  if (!row) throw unknownSubscriber(imsi);
  return row;
}

export async function setEnabled(tx: Transaction, imsi: string, enabled: boolean): Promise<void> {
  const [, , , , wasEnabled, gid, slot] = await requireRow(tx, imsi);
  if (wasEnabled === Number(enabled)) return;
  await tx.run("UPDATE subscribers SET enabled = ? WHERE imsi = ?", [Number(enabled), imsi]);
  if (gid !== null) await recordChange(tx, gid, enabled ? "join" : "leave", [{ slot, imsi }]);
  if (gid !== null || !enabled) await notify(tx, { gid: gid ?? undefined, withdrawn: enabled ? undefined : [imsi] });
}

export async function removeSubscriber(tx: Transaction, imsi: string): Promise<void> {
  const [, , , sqn, , gid] = await requireRow(tx, imsi);
  if (gid !== null) await removeMembers(tx, gid, { imsis: [imsi] });
  await tx.run("INSERT INTO retired_sqns VALUES (?, ?) ON CONFLICT (imsi) DO UPDATE SET sqn = excluded.sqn", [
    imsi,
    sqn,
  ]);
  await tx.run("DELETE FROM subscribers WHERE imsi = ?", [imsi]);
  await notify(tx, { withdrawn: [imsi] });
}
