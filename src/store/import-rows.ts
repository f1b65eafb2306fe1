import { systemEnv } from "../core/env.ts";
import { rangesOf } from "../protocols/shared/slots.ts";
import { Happened } from "../subscription/events.ts";
import { type Details, mergedProfile } from "../subscription/subscriber.ts";
import { type Change, countChange } from "./change.ts";
import { Due, Why } from "./deliveries.ts";
import { insertGroup, recordChange } from "./groups.ts";
import { MAX_NOTED_AT_ONCE, noteEdit } from "./history/events.ts";
import { policyRules } from "./late-imports.ts";
import { withdraw } from "./locations.ts";
import { seatMembers, unseatMembers } from "./members.ts";
import { exception, type Part } from "./overtaking.ts";
import { groupProfiles, reviewSubscribers } from "./reviews.ts";
import { revise } from "./revisions.ts";
import { BATCH_ROWS, batches, repeat, type Value } from "./sql/driver.ts";
import { revokeReservation, SHIFT } from "./sqn/column.ts";
import type { PutCounts } from "./store.ts";
import { countSubscribers, keysReplaced } from "./subscribers.ts";

export interface ImportRow {
  imsi: string;
  sealed: Buffer;
  amf: number;
  sqn: number;
  details?: Details | undefined;
}

type StoredRow = [
  imsi: string,
  sealed: Buffer,
  amf: number,
  enabled: number,
  gid: number | null,
  slot: number,
  profile: string | null,
];
/** A subscriber as it was before the import. */
type Was = { imsi: string; gid: number | null; slot: number; profile: string | null };

function grouped<Key, T>(items: readonly T[], keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

const imsisOf = (items: readonly { imsi: string }[]): string[] => items.map(({ imsi }) => imsi);
const slotsOf = (items: readonly Was[]): ReturnType<typeof rangesOf> => rangesOf(items.map(({ slot }) => slot));

async function tellOfDisabled(tx: Change, disabled: Was[]): Promise<void> {
  if (disabled.length === 0) return;
  await withdraw(tx, imsisOf(disabled), Why.withdrawn, disabled.length > BATCH_ROWS ? Due.bulk : Due.first);
  for (const [gid, members] of grouped(disabled, ({ gid }) => gid)) {
    if (gid === null) continue;
    members.sort((a, b) => a.slot - b.slot);
    await recordChange(tx, gid, "leave", members);
    await revise(tx, gid, { voided: slotsOf(members) });
  }
}

async function tellOfProfiles(tx: Change, changed: Was[]): Promise<void> {
  for (const [gid, members] of grouped(changed, ({ gid }) => gid)) {
    const inherited = await groupProfiles(tx, gid);
    for (const [old, alike] of grouped(members, ({ profile }) => profile)) {
      const own = { profile: old === null ? undefined : JSON.parse(old) };
      await reviewSubscribers(tx, imsisOf(alike), gid, { inherited, own });
    }
    if (gid !== null) await revise(tx, gid, { changed: slotsOf(members) });
  }
}

type Seating = { imsi: string; from: number | null; details: Details };

async function seat(tx: Change, seatings: Seating[]): Promise<void> {
  for (const [name = "", all] of grouped(seatings, ({ details }) => details.group)) {
    let [gid] = (await tx.get<[number]>("SELECT gid FROM device_groups WHERE name = ?", [name])) ?? [];
    const policy = all.find(({ details }) => details.groupPolicy)?.details.groupPolicy;
    const random = (length: number): Buffer => systemEnv.random(length);
    gid ??= await insertGroup(
      tx,
      tx.vault,
      random,
      name,
      policy ? JSON.parse(policy) : (await policyRules()).defaultPolicy(),
    );
    const moving = all.filter(({ from }) => from !== gid);
    for (const [from, leaving] of grouped(moving, ({ from }) => from)) {
      if (from !== null) await unseatMembers(tx, from, { imsis: imsisOf(leaving) });
    }
    if (moving.length > 0) await seatMembers(tx, gid, { imsis: imsisOf(moving) });
  }
}

/** PostgreSQL refuses a statement that writes one row twice. */
function latestOf(all: readonly ImportRow[], except: ReadonlySet<string>): ImportRow[] {
  const latest = new Map<string, ImportRow>();
  for (const row of all) {
    if (except.has(row.imsi)) continue;
    const earlier = latest.get(row.imsi);
    const details = earlier?.details ? { ...earlier.details, ...row.details } : row.details;
    latest.set(row.imsi, earlier ? { ...row, details, sqn: Math.max(row.sqn, earlier.sqn) } : row);
  }
  return [...latest.values()];
}

/** Writes subscribers, and has nodes told of what changed. `except` holds what `exception` makes. */
export async function upsert(tx: Change, all: readonly ImportRow[], except: ReadonlySet<string>): Promise<PutCounts> {
  const latest = latestOf(all, except);
  const [replaced, disabled, changed]: [Was[], Was[], Was[]] = [[], [], []];
  const seatings: Seating[] = [];
  const added: string[] = [];
  let updated = 0;
  await revokeReservation(tx);
  const [shift] = (await tx.get(`SELECT ${SHIFT}`)) as [number];
  const anyRetired = await tx.get("SELECT 1 FROM retired_sqns LIMIT 1");

  function valuesOf(row: ImportRow, stored: StoredRow | undefined, retired: number | undefined): Value[] {
    const { imsi, details = {} } = row;
    const may = (part: Part): boolean => except.size === 0 || !except.has(exception(imsi, part));
    const [, oldKey, oldAmf = 0, wasEnabled = 1, gid = null, slot = 0, old = null] = stored ?? [];
    const [sealed, amf] = oldKey && !may("keys") ? [oldKey, oldAmf] : [row.sealed, row.amf];
    const enabled = details.disabled && may("status") ? 0 : wasEnabled;
    const merged = details.profile && may("profile") && mergedProfile(old ? JSON.parse(old) : undefined, details);
    const profile = merged ? JSON.stringify(merged) : old;
    if (details.group !== undefined && may("group")) seatings.push({ imsi, from: gid, details });
    if (oldKey) {
      const was = { imsi, gid, slot, profile: old };
      updated++;
      if (!tx.vault.sameKey(imsi, oldKey, sealed)) replaced.push(was);
      if (enabled !== wasEnabled) disabled.push(was);
      if (profile !== old) changed.push(was);
    } else added.push(imsi);
    return [imsi, sealed, amf, Math.max(row.sqn - shift, retired ?? -shift), enabled, profile];
  }

  for (const rows of batches(latest)) {
    const imsis = imsisOf(rows);
    const among = `imsi IN (${repeat("?", rows.length)})`;
    const sql = `SELECT imsi, sealed_key, amf, enabled, gid, slot, profile FROM subscribers WHERE ${among}`;
    const stored = new Map((await tx.all<StoredRow>(sql, imsis)).map((row) => [row[0], row]));
    const retired = new Map(
      anyRetired && (await tx.all<[string, number]>(`SELECT imsi, sqn FROM retired_sqns WHERE ${among}`, imsis)),
    );
    await tx.run(
      `INSERT INTO subscribers (imsi, sealed_key, amf, sqn, enabled, profile)
       VALUES ${repeat("(?, ?, ?, ?, ?, ?)", rows.length)}
       ON CONFLICT (imsi) DO UPDATE SET sealed_key = excluded.sealed_key, amf = excluded.amf,
         enabled = excluded.enabled, profile = excluded.profile,
         sqn = CASE WHEN excluded.sqn > subscribers.sqn THEN excluded.sqn ELSE subscribers.sqn END`,
      rows.flatMap((row) => valuesOf(row, stored.get(row.imsi), retired.get(row.imsi))),
    );
  }
  if (latest.length <= MAX_NOTED_AT_ONCE) await noteEdit(tx, added, Happened.added);
  await noteEdit(tx, imsisOf(disabled), Happened.disabled);
  await noteEdit(tx, imsisOf(changed), Happened.newProfile);
  await keysReplaced(tx, replaced);
  await tellOfDisabled(tx, disabled);
  await tellOfProfiles(tx, changed);
  await seat(tx, seatings);
  if (latest.length > updated) await countSubscribers(tx, latest.length - updated);
  if (updated > 0) await countChange(tx);
  return { added: latest.length - updated, updated };
}
