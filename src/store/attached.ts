import { setImmediate as nextTurn } from "node:timers/promises";
import { SEATS_PER_PAGE } from "../protocols/shared/reports.ts";
import { nodeOf } from "./deliveries.ts";
import type { Location } from "./locations.ts";
import { batches, type Reader, repeat } from "./sql/driver.ts";

// Who is attached: by a location under the standard, or by a bit under a group protocol.

export interface Server {
  host: string;
  plmn: string;
}

/** A page of seats with no more bits than this is read seat by seat. */
const SPARSE = 64;
const PAGES_A_TURN = 16;
const STRIDE = 1024;
const WALKED_ROWS = 8 * STRIDE;

const runKey = (host: string, run: number | undefined): string => (run ? `${nodeOf({ host })} ${run}` : "");

/** The column `served_by`. With the run in it, a serving node's restart ends its sessions without a write for each. */
export const servedByColumn = ({ purged, host, run }: Location): string | null => (purged ? null : runKey(host, run));

async function liveKeys(db: Reader): Promise<string[]> {
  const runs = await db.all<[string, number]>("SELECT node, run FROM nodes WHERE run > 0");
  return ["", ...runs.map(([node, run]) => runKey(node, run))];
}

export const hasBit = (bits: Buffer, index: number): boolean => !!(((bits[index >> 3] ?? 0) >> (index & 7)) & 1);

/** The indexes of the bits that are set, or of the first `most`. */
export function setBits(bits: Buffer, most: number = Number.POSITIVE_INFINITY): number[] {
  const found: number[] = [];
  for (let at = 0; at < 8 * bits.length && found.length < most; at++) if (hasBit(bits, at)) found.push(at);
  return found;
}

type Page = [gid: number, page: number, bits: Buffer, lowestImsi: string];

/** Where many are attached, the next subscribers in IMSI order soon give enough. Undefined if they do not. */
async function walk(
  db: Reader,
  pages: Page[],
  from: string,
  end: string,
  limit: number,
): Promise<string[] | undefined> {
  const byPage = new Map<string, Buffer[]>();
  for (const [gid, page, bits] of pages) byPage.set(`${gid} ${page}`, [...(byPage.get(`${gid} ${page}`) ?? []), bits]);
  const found: string[] = [];
  for (let next = from, read = 0; read < Math.max(WALKED_ROWS, 2 * limit); read += STRIDE) {
    const rows: [string, number | null, number, number][] = await db.all(
      `SELECT imsi, gid, slot, enabled FROM subscribers WHERE imsi >= ? AND imsi < ? ORDER BY imsi LIMIT ${STRIDE}`,
      [next, end],
    );
    for (const [imsi, gid, slot, enabled] of rows) {
      const maps = byPage.get(`${gid} ${Math.floor(slot / SEATS_PER_PAGE)}`);
      if (enabled && maps?.some((bits) => hasBit(bits, slot % SEATS_PER_PAGE))) found.push(imsi);
    }
    if (found.length >= limit || rows.length < STRIDE) return found;
    next = `${rows.at(-1)?.[0]} `;
  }
  return undefined;
}

/** The first `limit` attached IMSIs with `from <= imsi < end`, in order. */
export async function attachedImsis(db: Reader, from: string, end: string, limit: number): Promise<string[]> {
  let found: string[] = [];
  /** Once there are enough, only lower IMSIs matter, and the database skips the others. */
  let bound = end;
  function trim(): void {
    found = [...new Set(found)].sort().slice(0, limit);
    bound = found[limit - 1] ?? bound;
  }
  for (const key of await liveKeys(db)) {
    const sql = "SELECT imsi FROM locations WHERE served_by = ? AND imsi >= ? AND imsi < ? ORDER BY imsi LIMIT ?";
    for (const [imsi] of await db.all<[string]>(sql, [key, from, bound, limit])) found.push(imsi);
    if (found.length >= limit) trim();
  }
  const pages = await db.all<Page>(
    "SELECT gid, page, bits, lowest_imsi FROM served_seats WHERE highest_imsi >= ? AND lowest_imsi < ? ORDER BY lowest_imsi",
    [from, bound],
  );
  const walked = pages.length > PAGES_A_TURN && (await walk(db, pages, from, bound, limit));
  if (walked) found = found.concat(walked);
  for (const [turn, [gid, page, bits, lowest]] of walked ? [] : pages.entries()) {
    if (lowest >= bound) break;
    const first = page * SEATS_PER_PAGE;
    const few = setBits(bits, SPARSE + 1).map((index) => first + index);
    const parts = few.length > SPARSE ? [[first, first + SEATS_PER_PAGE - 1]] : batches(few);
    for (const slots of parts) {
      const among = few.length > SPARSE ? "BETWEEN ? AND ?" : `IN (${repeat("?", slots.length)})`;
      // The cast keeps SQLite from walking the subscribers in IMSI order.
      const rows = await db.all<[string, number]>(
        `SELECT imsi, slot FROM subscribers WHERE gid = ? AND slot ${among}
         AND CAST(imsi AS TEXT) >= ? AND CAST(imsi AS TEXT) < ? AND enabled = 1`,
        [gid, ...slots, from, bound],
      );
      for (const [imsi, slot] of rows) if (hasBit(bits, slot - first)) found.push(imsi);
    }
    if (found.length >= (bound === end ? limit : 2 * limit)) trim();
    if (turn % PAGES_A_TURN === PAGES_A_TURN - 1) await nextTurn();
  }
  trim();
  return found;
}

/** The nodes that serve each of these subscribers now, for those that have any. */
export async function serversOf(db: Reader, imsis: readonly string[]): Promise<Map<string, Server[]>> {
  const live = new Set(await liveKeys(db));
  const pages = new Map<string, [string, string, Buffer][]>();
  const found = new Map<string, Server[]>();
  for (const batch of batches(imsis)) {
    const rows = await db.all<[string, number | null, number, string | null, string]>(
      `SELECT subscribers.imsi, gid, slot, served_by, location FROM subscribers
       LEFT JOIN locations ON locations.imsi = subscribers.imsi
       WHERE subscribers.imsi IN (${repeat("?", batch.length)}) AND enabled = 1`,
      batch,
    );
    for (const [imsi, gid, slot, key, text] of rows) {
      const location: Location | undefined = key !== null && live.has(key) ? JSON.parse(text) : undefined;
      const servers = location ? [{ host: location.host, plmn: location.plmn }] : [];
      if (gid !== null) {
        const page = [gid, Math.floor(slot / SEATS_PER_PAGE)];
        const sql = "SELECT node, plmn, bits FROM served_seats WHERE gid = ? AND page = ? ORDER BY node";
        if (!pages.has(page.join())) pages.set(page.join(), await db.all(sql, page));
        for (const [host, plmn, bits] of pages.get(page.join()) ?? []) {
          if (hasBit(bits, slot % SEATS_PER_PAGE) && !(location && host === nodeOf(location)))
            servers.push({ host, plmn });
        }
      }
      if (servers.length > 0) found.set(imsi, servers);
    }
  }
  return found;
}
