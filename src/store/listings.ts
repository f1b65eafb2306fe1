import { attachedImsis, serversOf } from "./attached.ts";
import type { Vault } from "./keys/vault.ts";
import { batches, type Driver, prefixRange, type Reader, repeat, type Value } from "./sql/driver.ts";
import type { Subscriber } from "./store.ts";
import { readRows, toSubscriber } from "./subscribers.ts";

/** A page looks at no more rows than this, so that no mix of filters reads the whole table. */
const MAX_EXAMINED = 4096;

export interface SubscriberFilter {
  imsiPrefix?: string | undefined;
  /** The start of an IMSI, or a whole MSISDN. */
  search?: string | undefined;
  gid?: number | undefined;
  enabled?: boolean | undefined;
  attached?: boolean | undefined;
  after?: string | undefined;
  limit: number;
}

/** It may be short, or even empty, and still have a `next`. */
export interface SubscriberPage {
  items: Subscriber[];
  next?: string | undefined;
}

export interface Totals {
  subscribers: number;
  groups: number;
}

type Candidate = [imsi: string, gid: number | null, enabled: number];
const SELECT = "SELECT imsi, gid, enabled FROM subscribers";

export async function readTotals(db: Reader): Promise<Totals> {
  const sql = "SELECT (SELECT subscribers FROM totals), (SELECT count(*) FROM device_groups)";
  const [subscribers, groups] = (await db.get(sql)) as [number | null, number];
  return { subscribers: subscribers ?? 0, groups };
}

/** The one filter that an index applies. */
function indexed({ gid, enabled }: SubscriberFilter): [sql: string, ...Value[]] {
  if (enabled === false) return ["enabled = 0 AND"];
  return gid === undefined ? [""] : ["gid = ? AND", gid];
}

async function candidatesAmong(db: Reader, imsis: string[]): Promise<Candidate[]> {
  const found: Candidate[] = [];
  for (const batch of batches(imsis)) {
    found.push(
      ...(await db.all<Candidate>(`${SELECT} WHERE imsi IN (${repeat("?", batch.length)}) ORDER BY imsi`, batch)),
    );
  }
  return found;
}

export async function findSubscribers(db: Driver, vault: Vault, filter: SubscriberFilter): Promise<SubscriberPage> {
  const { imsiPrefix = "", search = "", gid, enabled, attached, after = "", limit } = filter;
  const wanted = ([imsi, itsGid, isEnabled]: Candidate): boolean =>
    imsi.startsWith(imsiPrefix) && (gid ?? itsGid) === itsGid && (enabled ?? !!isEnabled) === !!isEnabled;
  const [first, end] = prefixRange(imsiPrefix.startsWith(search) ? imsiPrefix : search);
  const [term, ...values] = indexed(filter);
  const from = after < first ? first : `${after} `;
  const byImsi = async (count: number): Promise<Candidate[]> =>
    attached
      ? candidatesAmong(db, await attachedImsis(db, from, end, count))
      : db.all(`${SELECT} WHERE ${term} imsi >= ? AND imsi < ? ORDER BY imsi LIMIT ?`, [...values, from, end, count]);
  let candidates = await byImsi(limit + 1);
  if (candidates.length > limit && (attached === false || !candidates.every(wanted)))
    candidates = await byImsi(MAX_EXAMINED);
  const stoppedAt = candidates[MAX_EXAMINED - 1]?.[0];
  if (search) {
    const sql = `${SELECT} WHERE profile IS NOT NULL AND ${db.msisdn} = ? AND imsi > ? AND imsi <= ? ORDER BY imsi LIMIT ?`;
    candidates.push(...(await db.all<Candidate>(sql, [search, after, stoppedAt ?? ":", MAX_EXAMINED])));
  }
  if (attached !== undefined) {
    const servers = await serversOf(
      db,
      candidates.map(([imsi]) => imsi),
    );
    candidates = candidates.filter(([imsi]) => servers.has(imsi) === attached);
  }
  const found = [...new Set(candidates.filter(wanted).map(([imsi]) => imsi))].sort();
  const imsis = found.slice(0, limit);
  const rows = await readRows(db, imsis);
  return {
    items: imsis.flatMap((imsi) => {
      const row = rows.get(imsi);
      return row ? toSubscriber(vault, row) : [];
    }),
    next: found.length > limit ? imsis.at(-1) : stoppedAt,
  };
}
