import type { SlotRanges } from "../protocols/shared/slots.ts";
import type { Change } from "./change.ts";
import { countChange } from "./change.ts";
import { enqueue, rosterSubject, Why } from "./deliveries.ts";
import { readHolders } from "./holders.ts";
import type { Reader } from "./sql/driver.ts";

// A group's revision is the time of its last change, or one more than before if that is higher. So it goes on rising
// after a restore, when the nodes have seen revisions that the backup has not.

/** What one revision changed; see `Step` in the roster. */
export interface GroupStep {
  revision: number;
  voided?: SlotRanges;
  changed?: SlotRanges;
  /** By name. */
  protocols?: string[];
  /** Every earlier grant is void. */
  all?: true;
}

export interface Revising extends Omit<GroupStep, "revision"> {
  newKeys?: boolean;
  atLeast?: number;
}

/** Records a change of a group, and has its roster delivered to every node that holds one of its grants. */
export async function revise(
  tx: Pick<Change, "get" | "all" | "run" | "now">,
  gid: number,
  { newKeys, atLeast = 0, ...step }: Revising = {},
): Promise<void> {
  const [last] = (await tx.get<[number]>("SELECT revision FROM device_groups WHERE gid = ?", [gid])) as [number];
  const revision = Math.max(last + 1, tx.now, atLeast);
  await tx.run("UPDATE device_groups SET revision = ? WHERE gid = ?", [revision, gid]);
  if (step.all || step.voided?.length || step.changed?.length || step.protocols?.length) {
    await tx.run("INSERT INTO group_steps VALUES (?, ?, ?)", [gid, revision, JSON.stringify(step)]);
  }
  const flags = newKeys ? Why.newKey : 0;
  await enqueue(
    tx,
    (await readHolders(tx, gid)).map(({ to }) => ({ kind: "roster", subject: rosterSubject(gid, to.plmn), to, flags })),
  );
  await countChange(tx);
}

/** Those with `after < revision <= until`, in order. */
export async function readSteps(db: Reader, gid: number, after: number, until: number): Promise<GroupStep[]> {
  const rows = await db.all<[number, string]>(
    "SELECT revision, step FROM group_steps WHERE gid = ? AND revision > ? AND revision <= ? ORDER BY revision",
    [gid, after, until],
  );
  return rows.map(([revision, step]) => ({ revision, ...JSON.parse(step) }));
}
