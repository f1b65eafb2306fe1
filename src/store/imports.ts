import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { MusterError } from "../core/errors.ts";
import { keyFault } from "../crypto/algorithm.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { bytes, imsi, list, pack, struct, u16, u48, unpack, type ValueOf } from "../wire/fields.ts";
import { isImsi } from "../wire/identity.ts";
import type { Change, Write } from "./change.ts";
import { countChange } from "./change.ts";
import type { Vault } from "./keys/vault.ts";
import { batches, type Driver, repeat, type Transaction } from "./sql/driver.ts";
import { revokeReservation, SHIFT } from "./sqn/column.ts";
import type { PutCounts, PutOptions } from "./store.ts";
import { isUnsigned, keysReplaced } from "./subscribers.ts";

// One long transaction would keep home from spending SQNs. So a large import is first stored out of sight, a page at a
// time. One commit then decides it, and it is applied page by page, by whoever next opens the database if need be.

const PAGE_ROWS = 2048;
/** Long enough for a process that polls for SQLite's lock to get it. */
const PAUSE_MS = 4;
/** Pages that no import has touched for this long belong to one that died. */
const ABANDONED_MS = 86_400_000;

const page = list(struct({ imsi, sealed: bytes, amf: u16, sqn: u48 }));
type Page = ValueOf<typeof page>;

function check({ imsi, key, amf, sqn }: NewSubscriber): void {
  if (!isImsi(imsi)) throw new MusterError("invalid-input", "a subscriber's IMSI is not valid");
  let fault = keyFault(key);
  if (!isUnsigned(amf, 16)) fault = "AMF must be a whole number of 16 bits";
  else if (!isUnsigned(sqn, 48)) fault = "SQN must be a whole number of 48 bits";
  if (fault) throw new MusterError("invalid-input", `subscriber ${imsi}: ${fault}`);
}

async function upsert(tx: Change, all: Page, except: ReadonlySet<string>): Promise<PutCounts> {
  // PostgreSQL refuses a statement that writes one row twice.
  const latest = new Map<string, Page[number]>();
  for (const row of all) {
    if (!except.has(row.imsi)) latest.set(row.imsi, { ...row, sqn: Math.max(row.sqn, latest.get(row.imsi)?.sqn ?? 0) });
  }
  const replaced: { imsi: string; gid: number | null; slot: number }[] = [];
  let updated = 0;
  await revokeReservation(tx);
  const [shift] = (await tx.get(`SELECT ${SHIFT}`)) as [number];
  const anyRetired = await tx.get("SELECT 1 FROM retired_sqns LIMIT 1");
  for (const rows of batches([...latest.values()])) {
    const imsis = rows.map((row) => row.imsi);
    const among = `imsi IN (${repeat("?", rows.length)})`;
    const sql = `SELECT imsi, sealed_key, gid, slot FROM subscribers WHERE ${among}`;
    for (const [imsi, sealed, gid, slot] of await tx.all<[string, Buffer, number | null, number]>(sql, imsis)) {
      updated++;
      if (!tx.vault.sameKey(imsi, sealed, (latest.get(imsi) as Page[number]).sealed))
        replaced.push({ imsi, gid, slot });
    }
    const retired = new Map(
      anyRetired && (await tx.all<[string, number]>(`SELECT imsi, sqn FROM retired_sqns WHERE ${among}`, imsis)),
    );
    await tx.run(
      `INSERT INTO subscribers (imsi, sealed_key, amf, sqn) VALUES ${repeat("(?, ?, ?, ?)", rows.length)}
       ON CONFLICT (imsi) DO UPDATE SET sealed_key = excluded.sealed_key, amf = excluded.amf,
         sqn = CASE WHEN excluded.sqn > subscribers.sqn THEN excluded.sqn ELSE subscribers.sqn END`,
      rows.flatMap(({ imsi, sealed, amf, sqn }) => [
        imsi,
        sealed,
        amf,
        Math.max(sqn - shift, retired.get(imsi) ?? -shift),
      ]),
    );
  }
  await keysReplaced(tx, replaced);
  if (updated > 0) await countChange(tx);
  return { added: latest.size - updated, updated };
}

/** Resolves to the number of rows, which is 0 once the import is whole. */
async function applyPage(tx: Change, id: string): Promise<number> {
  const next = await tx.get<[number, Buffer, string]>(
    "SELECT number, content, excepted FROM import_pages, imports WHERE import = ? AND id = import ORDER BY number LIMIT 1",
    [id],
  );
  if (!next) return 0;
  const rows = unpack(page, next[1]);
  const { added, updated } = await upsert(tx, rows, new Set(JSON.parse(next[2])));
  await tx.run("DELETE FROM import_pages WHERE import = ? AND number = ?", [id, next[0]]);
  await tx.run("UPDATE imports SET added = added + ?, updated = updated + ? WHERE id = ?", [added, updated, id]);
  return rows.length;
}

async function apply(write: Write, id: string, onStored?: (rows: number) => void): Promise<void> {
  for (let total = 0; ; await sleep(PAUSE_MS)) {
    const rows = await write((tx) => applyPage(tx, id));
    if (rows === 0) return;
    total += rows;
    onStored?.(total);
  }
}

async function forget(tx: Transaction, id: string): Promise<void> {
  await tx.run("DELETE FROM import_pages WHERE import = ?", [id]);
  await tx.run("DELETE FROM imports WHERE id = ?", [id]);
}

/** Completes the imports that were decided, and clears away those that died undecided. */
export async function finishImports(driver: Driver, write: Write): Promise<void> {
  for (const [id, excepted, at] of await driver.all<[string, string | null, number]>(
    "SELECT id, excepted, at FROM imports ORDER BY at",
  )) {
    if (excepted !== null) await apply(write, id);
    if (Date.now() - at > ABANDONED_MS) await write((tx) => forget(tx, id));
  }
}

export async function putSubscribers(
  write: Write,
  vault: Vault,
  source: Iterable<NewSubscriber> | AsyncIterable<NewSubscriber>,
  { except = new Set(), onStored }: PutOptions = {},
): Promise<PutCounts> {
  const id = randomUUID();
  let rows: Page = [];
  let pages = 0;
  async function stage(tx: Transaction, decided: boolean): Promise<void> {
    if (pages === 0) await tx.run("INSERT INTO imports (id, at) VALUES (?, 0)", [id]);
    const excepted = decided ? JSON.stringify([...except]) : null;
    if (
      !(await tx.get("UPDATE imports SET at = ?, excepted = ? WHERE id = ? RETURNING 1", [Date.now(), excepted, id]))
    ) {
      throw new MusterError("timeout", "the import stood still for a day, and was given up");
    }
    await tx.run("INSERT INTO import_pages VALUES (?, ?, ?)", [id, pages, pack(page, rows)]);
  }

  try {
    for await (const subscriber of source) {
      check(subscriber);
      if (rows.length === PAGE_ROWS) {
        await write((tx) => stage(tx, false));
        pages++;
        rows = [];
      }
      const { imsi, key, amf, sqn } = subscriber;
      rows.push({ imsi, sealed: vault.sealKey(imsi, key), amf, sqn });
    }
    if (pages === 0) return await write((tx) => upsert(tx, rows, except));
    await write((tx) => stage(tx, true));
  } catch (error) {
    if (pages > 0) await write((tx) => forget(tx, id)).catch((): void => {});
    throw error;
  }
  await apply(write, id, onStored).catch((cause: Error): never => {
    throw new MusterError(
      "store-unavailable",
      `${cause.message}; the import is safe, and is completed when the database is next opened`,
      { cause },
    );
  });
  return write(async (tx): Promise<PutCounts> => {
    const [added = 0, updated = 0] =
      (await tx.get<[number, number]>("SELECT added, updated FROM imports WHERE id = ?", [id])) ?? [];
    await forget(tx, id);
    return { added, updated };
  });
}
