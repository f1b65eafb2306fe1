import { checkProfile, type Profile } from "../subscription/profile.ts";
import { recordChange } from "./groups.ts";
import type { Vault } from "./keys/vault.ts";
import { withdrawLocation } from "./locations.ts";
import { removeMembers, unknownSubscriber } from "./members.ts";
import { notify } from "./notices.ts";
import {
  batches,
  type Driver,
  prefixRange,
  type Reader,
  ROW_WRITE_WAIT_MS,
  repeat,
  type Transaction,
} from "./sql/driver.ts";
import { revokeReservation, SQN } from "./sqn/column.ts";
import type { Subscriber } from "./store.ts";

export type NewRow = [imsi: string, sealedKey: Buffer, amf: number, sqn: number];
export type SubscriberRow = [...NewRow, enabled: number, gid: number | null, slot: number, profile: string | null];
const SELECT_SUBSCRIBERS = `SELECT imsi, sealed_key, amf, ${SQN}, enabled, gid, slot, profile FROM subscribers`;
const PAGE_ROWS = 1000;

export function toSubscriber(vault: Vault, row: SubscriberRow): Subscriber {
  const [imsi, sealed, amf, sqn, enabled, gid, slot, profile] = row;
  const subscriber: Subscriber = { imsi, key: vault.unsealKey(imsi, sealed), amf, sqn, enabled: enabled === 1 };
  if (gid !== null) subscriber.group = { gid, slot };
  if (profile !== null) subscriber.profile = JSON.parse(profile);
  return subscriber;
}

function readRow(db: Reader, imsi: string): Promise<SubscriberRow | undefined> {
  return db.get<SubscriberRow>(`${SELECT_SUBSCRIBERS} WHERE imsi = ?`, [imsi]);
}

export async function readRows(db: Driver, imsis: string[]): Promise<Map<string, SubscriberRow>> {
  const rows = new Map<string, SubscriberRow>();
  for (const batch of batches(imsis)) {
    const sql = `${SELECT_SUBSCRIBERS} WHERE imsi IN (${repeat("?", batch.length)})`;
    for (const row of await db.all<SubscriberRow>(sql, batch, ROW_WRITE_WAIT_MS)) rows.set(row[0], row);
  }
  return rows;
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
  const withdrawal = !enabled && { withdrawn: [imsi], cancelled: await withdrawLocation(tx, imsi) };
  if (gid !== null || withdrawal) await notify(tx, { gid: gid ?? undefined, ...withdrawal });
}

export async function setProfile(tx: Transaction, imsi: string, profile: Profile | undefined): Promise<void> {
  const [, , , , , gid] = await requireRow(tx, imsi);
  const text = profile ? JSON.stringify(checkProfile(profile)) : null;
  await tx.run("UPDATE subscribers SET profile = ? WHERE imsi = ?", [text, imsi]);
  if (gid !== null) await notify(tx, { gid });
}

export async function removeSubscriber(tx: Transaction, imsi: string): Promise<void> {
  const [, , , , , gid] = await requireRow(tx, imsi);
  if (gid !== null) await removeMembers(tx, gid, { imsis: [imsi] });
  await revokeReservation(tx);
  const [sqn] = (await tx.get<[number]>("DELETE FROM subscribers WHERE imsi = ? RETURNING sqn", [imsi])) as [number];
  await tx.run("INSERT INTO retired_sqns VALUES (?, ?) ON CONFLICT (imsi) DO UPDATE SET sqn = excluded.sqn", [
    imsi,
    sqn,
  ]);
  await notify(tx, { withdrawn: [imsi], cancelled: await withdrawLocation(tx, imsi) });
}
