import type { Policy } from "../protocols/shared/group.ts";
import { allows, STANDARD } from "../protocols/shared/group.ts";
import { profileDigest, profileParts } from "../subscription/changes.ts";
import { effectiveProfile } from "../subscription/defaults.ts";
import type { Profile } from "../subscription/profile.ts";
import type { Change } from "./change.ts";
import type { NewDelivery } from "./deliveries.ts";
import { Due, enqueue, Why } from "./deliveries.ts";
import { readPolicy } from "./groups.ts";
import type { Location } from "./locations.ts";
import { withdraw } from "./locations.ts";
import { watchers } from "./notices.ts";
import type { Driver } from "./sql/driver.ts";
import { batches, type Reader, ROW_WRITE_WAIT_MS, repeat } from "./sql/driver.ts";

// A review compares registered subscribers with their present policy and profile, and has their nodes told of any
// difference. For a whole group that would hold up vectors for seconds. So the change stores a row that says how far
// the review has come, and any home process takes it on from there, a page at a time.

const PAGE_SLOTS = 256;
const SELECT = "SELECT s.imsi, s.profile, l.location FROM subscribers s JOIN locations l ON l.imsi = s.imsi";
type Row = [imsi: string, profile: string | null, location: string];

/** What the nodes may have been told before the change. */
interface Before {
  /** Profiles of the group. */
  inherited: (Profile | undefined)[];
  /** Where the subscriber's own has changed. */
  own?: { profile: Profile | undefined };
}

/** A group's review that has yet to end. */
export interface Review {
  gid: number;
  nextSlot: number;
  /** Milliseconds since 1970. */
  since: number;
}

/** The `profileParts` of those earlier profiles that differ from the present one; 0 if none does. */
function outdatedParts(policy: Policy | undefined, own: Profile | undefined, before: Before): number {
  const present = profileDigest(effectiveProfile(policy?.profile, own));
  return before.inherited
    .map((inherited) => effectiveProfile(inherited, before.own ? before.own.profile : own))
    .reduce((parts, earlier) => (profileDigest(earlier).equals(present) ? parts : parts | profileParts(earlier)), 0);
}

async function review(tx: Change, rows: Row[], policy: Policy | undefined, before: Before, due: number): Promise<void> {
  const barred: string[] = [];
  const updates: NewDelivery[] = [];
  const usual = outdatedParts(policy, undefined, before);
  for (const [subject, own, text] of rows) {
    const to = JSON.parse(text) as Location;
    if (policy && !allows(policy, STANDARD, to.plmn)) barred.push(subject);
    else if (!to.purged && to.run === undefined) {
      const flags = own === null ? usual : outdatedParts(policy, JSON.parse(own), before);
      if (flags) for (const each of watchers(to)) updates.push({ kind: "profile", subject, to: each, flags });
    }
  }
  await withdraw(tx, barred, Why.withdrawn, due);
  await enqueue(tx, updates, due);
}

/** The profiles that the group has had since its members were last reviewed, the present one among them. */
export async function groupProfiles(db: Reader, gid: number | null): Promise<Before["inherited"]> {
  if (gid === null) return [undefined];
  const row = await db.get<[string]>("SELECT earlier FROM reviews WHERE gid = ?", [gid]);
  return [...JSON.parse(row?.[0] ?? "[]"), (await readPolicy(db, gid)).profile];
}

/** For subscribers that are now in this group, or in none. */
export async function reviewSubscribers(
  tx: Change,
  imsis: readonly string[],
  gid: number | null,
  before: Before,
): Promise<void> {
  if (!(await tx.get("SELECT 1 FROM locations LIMIT 1"))) return;
  const policy = gid === null ? undefined : await readPolicy(tx, gid);
  for (const batch of batches(imsis)) {
    const rows = await tx.all<Row>(`${SELECT} WHERE s.imsi IN (${repeat("?", batch.length)})`, batch);
    await review(tx, rows, policy, before, imsis.length > PAGE_SLOTS ? Due.bulk : Due.first);
  }
}

/** After a change of policy. `earlier` is what `groupProfiles` gave before it. A small group is done at once. */
export async function startReview(tx: Change, gid: number, earlier: Before["inherited"]): Promise<void> {
  const distinct = [...new Set(earlier.map((profile) => JSON.stringify(profile ?? {})))];
  await tx.run(
    "INSERT INTO reviews VALUES (?, 0, ?, ?) ON CONFLICT (gid) DO UPDATE SET next_slot = 0, earlier = excluded.earlier",
    [gid, `[${distinct.join()}]`, tx.now],
  );
  await continueReview(tx, gid);
}

export async function continueReview(tx: Change, gid: number): Promise<void> {
  const row = await tx.get<[number, string, number]>(
    "SELECT next_slot, earlier, slots FROM reviews JOIN device_groups USING (gid) WHERE gid = ?",
    [gid],
  );
  if (!row) return;
  const [from, earlier, slots] = row;
  const to = from + PAGE_SLOTS;
  const rows = await tx.all<Row>(`${SELECT} WHERE s.gid = ? AND s.slot >= ? AND s.slot < ?`, [gid, from, to]);
  const due = slots > PAGE_SLOTS ? Due.bulk : Due.first;
  await review(tx, rows, await readPolicy(tx, gid), { inherited: JSON.parse(earlier) }, due);
  if (to < slots) await tx.run("UPDATE reviews SET next_slot = ? WHERE gid = ?", [to, gid]);
  else await tx.run("DELETE FROM reviews WHERE gid = ?", [gid]);
}

export async function readReviews(db: Driver): Promise<Review[]> {
  const sql = "SELECT gid, next_slot, since FROM reviews ORDER BY since";
  const rows = await db.all<[number, number, number]>(sql, [], ROW_WRITE_WAIT_MS);
  return rows.map(([gid, nextSlot, since]) => ({ gid, nextSlot, since }));
}
