import { rangesOf } from "../protocols/shared/slots.ts";
import { Happened } from "../subscription/events.ts";
import type { Profile } from "../subscription/profile.ts";
import { attachedImsis } from "./attached.ts";
import type { Change, Write } from "./change.ts";
import { countChange } from "./change.ts";
import { Due, Why } from "./deliveries.ts";
import { recordChange } from "./groups.ts";
import { noteEdit } from "./history/events.ts";
import type { Vault } from "./keys/vault.ts";
import { profileRules } from "./late-imports.ts";
import { withdraw } from "./locations.ts";
import { removeMembers, unknownSubscriber } from "./members.ts";
import { exception, overtakeImports } from "./overtaking.ts";
import { groupProfiles, reviewSubscribers } from "./reviews.ts";
import { revise } from "./revisions.ts";
import { dropRoots } from "./roots.ts";
import { BATCH_ROWS, batches, type Driver, prefixRange, type Reader, ROW_WRITE_WAIT_MS, repeat } from "./sql/driver.ts";
import { revokeReservation, SQN } from "./sqn/column.ts";
import type { BatchAction, Subscriber } from "./store.ts";

export type NewRow = [imsi: string, sealedKey: Buffer, amf: number, sqn: number];
export type SubscriberRow = [...NewRow, enabled: number, gid: number | null, slot: number, profile: string | null];
const SELECT_SUBSCRIBERS = `SELECT imsi, sealed_key, amf, ${SQN}, enabled, gid, slot, profile FROM subscribers`;
const PAGE_ROWS = 1000;
const MAX_SEARCH = 64_000;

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

export async function* readAttached(db: Driver, vault: Vault, prefix = "", after = ""): AsyncGenerator<Subscriber> {
  const [first, end] = prefixRange(prefix);
  // Each search reads every bitmap, so a reader that goes on gets more at a time.
  for (
    let from = after < first ? first : `${after} `, limit = PAGE_ROWS + 1;
    ;
    limit = Math.min(4 * limit, MAX_SEARCH)
  ) {
    const imsis = await attachedImsis(db, from, end, limit);
    for (const batch of batches(imsis)) {
      const rows = await readRows(db, batch);
      for (const row of batch.map((imsi) => rows.get(imsi))) if (row) yield toSubscriber(vault, row);
    }
    if (imsis.length < limit) return;
    from = `${imsis.at(-1)} `;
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

export async function setEnabled(tx: Change, imsi: string, enabled: boolean): Promise<void> {
  const [, , , , wasEnabled, gid, slot] = await requireRow(tx, imsi);
  await overtakeImports(tx, () => [exception(imsi, "status")]);
  if (wasEnabled === Number(enabled)) return;
  await tx.run("UPDATE subscribers SET enabled = ? WHERE imsi = ?", [Number(enabled), imsi]);
  await countChange(tx);
  await noteEdit(tx, [imsi], enabled ? Happened.enabled : Happened.disabled);
  if (!enabled) await withdraw(tx, [imsi], Why.withdrawn);
  if (gid === null) return;
  await recordChange(tx, gid, enabled ? "join" : "leave", [{ slot, imsi }]);
  await revise(tx, gid, { [enabled ? "changed" : "voided"]: rangesOf([slot]) });
}

export async function setProfile(tx: Change, imsi: string, profile: Profile | undefined): Promise<void> {
  const [, , , , , gid, slot, old] = await requireRow(tx, imsi);
  const text = profile ? JSON.stringify((await profileRules()).checkProfile(profile)) : null;
  await overtakeImports(tx, () => [exception(imsi, "profile")]);
  if (text === old) return;
  await tx.run("UPDATE subscribers SET profile = ? WHERE imsi = ?", [text, imsi]);
  await noteEdit(tx, [imsi], Happened.newProfile);
  const own = { profile: old === null ? undefined : JSON.parse(old) };
  await reviewSubscribers(tx, [imsi], gid, { inherited: await groupProfiles(tx, gid), own });
  if (gid !== null) await revise(tx, gid, { changed: rangesOf([slot]) });
}

/** Whatever was made with these subscribers' old keys is void. */
export async function keysReplaced(
  tx: Change,
  replaced: readonly { imsi: string; gid: number | null; slot: number }[],
): Promise<void> {
  const imsis = replaced.map(({ imsi }) => imsi);
  for (const batch of batches(imsis)) {
    await tx.run(`UPDATE subscribers SET sqn_at_new_key = ${SQN} WHERE imsi IN (${repeat("?", batch.length)})`, batch);
    await dropRoots(tx, batch);
  }
  await noteEdit(tx, imsis, Happened.newKey);
  await withdraw(tx, imsis, Why.newKey, imsis.length > BATCH_ROWS ? Due.bulk : Due.first);
  for (const gid of new Set(replaced.flatMap((each) => each.gid ?? []))) {
    const slots = replaced.filter((each) => each.gid === gid).map(({ slot }) => slot);
    await revise(tx, gid, { voided: rangesOf(slots), newKeys: true });
  }
}

export async function removeSubscriber(tx: Change, imsi: string): Promise<void> {
  const [, , , , , gid] = await requireRow(tx, imsi);
  await overtakeImports(tx, () => [exception(imsi, "all")]);
  // It may be added again, with any key.
  await withdraw(tx, [imsi], Why.withdrawn | Why.newKey);
  if (gid !== null) await removeMembers(tx, gid, { imsis: [imsi] });
  await revokeReservation(tx);
  const [sqn] = (await tx.get<[number]>("DELETE FROM subscribers WHERE imsi = ? RETURNING sqn", [imsi])) as [number];
  await tx.run("INSERT INTO retired_sqns VALUES (?, ?) ON CONFLICT (imsi) DO UPDATE SET sqn = excluded.sqn", [
    imsi,
    sqn,
  ]);
  await countSubscribers(tx, -1);
  await noteEdit(tx, [imsi], Happened.removed);
  await countChange(tx);
}

/** The total is kept, because counting a million rows would hold up vectors. */
export function countSubscribers(tx: Change, more: number): Promise<void> {
  return tx.run(
    "INSERT INTO totals VALUES (1, ?) ON CONFLICT (id) DO UPDATE SET subscribers = totals.subscribers + excluded.subscribers",
    [more],
  );
}

/** Few enough that vectors do not wait long for the commit. */
const CHANGED_AT_ONCE = 32;

export async function changeSubscribers(
  write: Write,
  imsis: readonly string[],
  action: BatchAction,
): Promise<string[]> {
  const done: string[] = [];
  async function change(tx: Change, some: readonly string[]): Promise<string[]> {
    const known: string[] = [];
    for (const imsi of some) {
      if (!(await readRow(tx, imsi))) continue;
      await (action === "remove" ? removeSubscriber(tx, imsi) : setEnabled(tx, imsi, action === "enable"));
      known.push(imsi);
    }
    return known;
  }
  for (let at = 0; at < imsis.length; at += CHANGED_AT_ONCE) {
    done.push(...(await write((tx) => change(tx, imsis.slice(at, at + CHANGED_AT_ONCE)))));
  }
  return done;
}
