import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { deflateRawSync, inflateRawSync } from "node:zlib";
import { MusterError } from "../core/errors.ts";
import { keyFault } from "../crypto/algorithm.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { bytes, imsi, list, pack, struct, u16, u32, u48, unpack } from "../wire/fields.ts";
import { isImsi } from "../wire/identity.ts";
import type { Change, Write } from "./change.ts";
import { type ImportRow, upsert } from "./import-rows.ts";
import type { Vault } from "./keys/vault.ts";
import { exception, overtakeImports, type Part, UNFINISHED } from "./overtaking.ts";
import { type Driver, ROW_WRITE_WAIT_MS, type Transaction } from "./sql/driver.ts";
import type { PutCounts, PutOptions } from "./store.ts";
import { isUnsigned } from "./subscribers.ts";

// One long transaction would keep home from spending SQNs. So a large import is first stored out of sight, a page at a
// time. One commit then decides it, and it is applied page by page, if need be by home or whoever next opens the database.

const PAGE_ROWS = 2048;
/** Long enough for a process that polls for SQLite's lock to get it. */
const PAUSE_MS = 4;
/** Pages that no import has touched for this long belong to one that died. */
const ABANDONED_MS = 86_400_000;
/** After this long without progress, home takes an import over. */
const STALLED_MS = 2000;

const page = list(struct({ imsi, sealed: bytes, amf: u16, sqn: u48 }));

function check({ imsi, key, amf, sqn }: NewSubscriber): void {
  if (!isImsi(imsi)) throw new MusterError("invalid-input", "a subscriber's IMSI is not valid");
  let fault = keyFault(key);
  if (!isUnsigned(amf, 16)) fault = "AMF must be a whole number of 16 bits";
  else if (!isUnsigned(sqn, 48)) fault = "SQN must be a whole number of 48 bits";
  if (fault) throw new MusterError("invalid-input", `subscriber ${imsi}: ${fault}`);
}

/** The first release's pages are the packed rows alone. A later one starts with this, and has each row's details. */
const WITH_DETAILS = Buffer.from("muster import page 2\n");

function packPage(rows: ImportRow[]): Buffer {
  const packed = pack(page, rows);
  if (!rows.some(({ details }) => details)) return packed;
  const details = deflateRawSync(JSON.stringify(rows.map((row) => row.details ?? null)), { level: 1 });
  return Buffer.concat([WITH_DETAILS, pack(u32, packed.length), packed, details]);
}

function unpackPage(content: Buffer): ImportRow[] {
  if (!content.subarray(0, WITH_DETAILS.length).equals(WITH_DETAILS)) return unpack(page, content);
  const start = WITH_DETAILS.length + 4;
  const end = start + content.readUInt32BE(WITH_DETAILS.length);
  const details = JSON.parse(inflateRawSync(content.subarray(end)).toString());
  return unpack(page, content.subarray(start, end)).map((row, at) => ({ ...row, details: details[at] ?? undefined }));
}

/** Applies a page of this import, or of one that was decided before it. Resolves to the rows; 0 once it is whole. */
async function applyPage(tx: Change, wanted: string): Promise<number> {
  const unfinished = await tx.all<[string, string]>(`SELECT id, excepted ${UNFINISHED}`);
  if (!unfinished.some(([id]) => id === wanted)) return 0;
  const [id, excepted] = unfinished[0] as [string, string];
  const sql = "SELECT number, content FROM import_pages WHERE import = ? ORDER BY number LIMIT 1";
  const [number, content] = (await tx.get(sql, [id])) as [number, Buffer];
  const rows = unpackPage(content);
  const { added, updated } = await upsert(tx, rows, new Set(JSON.parse(excepted)));
  await tx.run("DELETE FROM import_pages WHERE import = ? AND number = ?", [id, number]);
  await tx.run("UPDATE imports SET added = added + ?, updated = updated + ? WHERE id = ?", [added, updated, id]);
  return rows.length;
}

/** Each call applies one page of an import that has come to a stop, and resolves to whether it did. */
export function importResumer(driver: Driver, write: Write, uptime: () => number): () => Promise<boolean> {
  let watched = { id: "", done: 0, since: 0, adopted: false };
  return async (): Promise<boolean> => {
    const [next] = await driver.all<[string, number]>(
      `SELECT id, added + updated ${UNFINISHED}`,
      [],
      ROW_WRITE_WAIT_MS,
    );
    if (!next) return false;
    const [id, done] = next;
    if (id !== watched.id || (done !== watched.done && !watched.adopted))
      watched = { id, done, since: uptime(), adopted: false };
    watched.adopted = uptime() - watched.since >= STALLED_MS;
    return watched.adopted && (await write((tx) => applyPage(tx, id))) > 0;
  };
}

function writtenBy({ imsi, details }: ImportRow): string[] {
  const parts: Part[] = ["keys"];
  if (details?.profile) parts.push("profile");
  if (details?.group) parts.push("group");
  return parts.map((part) => exception(imsi, part));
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
  { except = new Set(), onStored, pageRows = PAGE_ROWS }: PutOptions = {},
): Promise<PutCounts> {
  const id = randomUUID();
  let rows: ImportRow[] = [];
  let pages = 0;
  async function stage(tx: Transaction, decided: boolean): Promise<void> {
    if (pages === 0) await tx.run("INSERT INTO imports (id, at) VALUES (?, 0)", [id]);
    const excepted = decided ? JSON.stringify([...except]) : null;
    if (
      !(await tx.get("UPDATE imports SET at = ?, excepted = ? WHERE id = ? RETURNING 1", [Date.now(), excepted, id]))
    ) {
      throw new MusterError("timeout", "the import stood still for a day, and was given up");
    }
    await tx.run("INSERT INTO import_pages VALUES (?, ?, ?)", [id, pages, packPage(rows)]);
  }

  try {
    for await (const subscriber of source) {
      check(subscriber);
      if (rows.length === pageRows) {
        await write((tx) => stage(tx, false));
        pages++;
        rows = [];
      }
      const { imsi, key, amf, sqn, details } = subscriber;
      rows.push({ imsi, sealed: vault.sealKey(imsi, key), amf, sqn, details });
    }
    if (pages === 0) {
      return await write(async (tx): Promise<PutCounts> => {
        await overtakeImports(tx, () => rows.filter(({ imsi }) => !except.has(imsi)).flatMap(writtenBy));
        return upsert(tx, rows, except);
      });
    }
    await write((tx) => stage(tx, true));
  } catch (error) {
    if (pages > 0) await write((tx) => forget(tx, id)).catch((): void => {});
    throw error;
  }
  await apply(write, id, onStored).catch((cause: Error): never => {
    throw new MusterError(
      "store-unavailable",
      `${cause.message}; the import is safe, and is completed by a running home or when the database is next opened`,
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
