import type { Change } from "./change.ts";
import type { Target } from "./deliveries.ts";
import { enqueue, nodeOf, rosterSubject, targetText } from "./deliveries.ts";
import type { Reader } from "./sql/driver.ts";

/** Behind a relay, nodes choose their own names. Past this, the one that asked longest ago gives way. */
export const MAX_HOLDERS_A_PEER = 1024;

/** A node that holds a group's grants, or stock. */
export interface Holder {
  gid: number;
  to: Target;
  /** The last that it is known to have heard of. */
  revision: number;
}

export async function readHolders(db: Reader, gid: number): Promise<(Holder & { at: number })[]> {
  const rows = await db.all<[string, number, number]>(
    "SELECT target, revision, at FROM holders WHERE gid = ? ORDER BY node, plmn",
    [gid],
  );
  return rows.map(([target, revision, at]) => ({ gid, to: JSON.parse(target), revision, at }));
}

export async function heardRevision(db: Reader, gid: number, to: Target): Promise<number | undefined> {
  const sql = "SELECT revision FROM holders WHERE gid = ? AND node = ? AND plmn = ?";
  return (await db.get<[number]>(sql, [gid, nodeOf(to), to.plmn]))?.[0];
}

export function noteHeard(tx: Change, { gid, to, revision }: Holder): Promise<void> {
  const sql = "UPDATE holders SET revision = ? WHERE gid = ? AND node = ? AND plmn = ?";
  return tx.run(sql, [revision, gid, nodeOf(to), to.plmn]);
}

/** For nodes that are about to get what was read at `revision`. If the group has changed since, they are told. */
export async function addHolders(tx: Change, holders: readonly Holder[]): Promise<void> {
  const oldest = new Map<string, Holder>();
  for (const holder of holders) {
    const key = `${holder.gid} ${holder.to.plmn} ${nodeOf(holder.to)}`;
    if (holder.revision <= (oldest.get(key)?.revision ?? holder.revision)) oldest.set(key, holder);
  }
  for (const { gid, to, revision } of oldest.values()) {
    const group = await tx.get<[number]>("SELECT revision FROM device_groups WHERE gid = ?", [gid]);
    if (group?.[0] !== revision)
      await enqueue(tx, [{ kind: "roster", subject: rosterSubject(gid, to.plmn), to, flags: 0 }]);
    if (!group) continue;
    const via = to.via.toLowerCase();
    if ((await heardRevision(tx, gid, to)) === undefined) await makeRoom(tx, gid, via);
    await tx.run(
      `INSERT INTO holders VALUES (?, ?, ?, ?, ?, ?, ?)
       ON CONFLICT (gid, node, plmn) DO UPDATE SET via = excluded.via, target = excluded.target, at = excluded.at`,
      [gid, nodeOf(to), to.plmn, via, targetText(to), revision, tx.now],
    );
  }
}

async function makeRoom(tx: Change, gid: number, via: string): Promise<void> {
  const gone = await tx.get<[string, string]>(
    `DELETE FROM holders WHERE (gid, node, plmn) IN (
       SELECT gid, node, plmn FROM holders WHERE gid = ? AND via = ? ORDER BY at DESC LIMIT 1 OFFSET ${MAX_HOLDERS_A_PEER - 1}
     ) RETURNING node, plmn`,
    [gid, via],
  );
  if (gone) await tx.run("DELETE FROM covers WHERE gid = ? AND node = ? AND plmn = ?", [gid, ...gone]);
}
