import { isDeepStrictEqual } from "node:util";
import { type Policy, rootSecondsOf } from "../protocols/shared/group.ts";
import type { Change } from "./change.ts";
import { readPolicy, recordChange } from "./groups.ts";
import { policyRules, profileRules } from "./late-imports.ts";
import { groupProfiles, reviewSubscribers, startReview } from "./reviews.ts";
import { revise } from "./revisions.ts";
import { limitRoots } from "./roots.ts";

// Changes to a whole group, with what its nodes and its members' nodes must then be told.

const TABLES_BY_GID = [
  "former_seats",
  "group_changes",
  "group_records",
  "group_steps",
  "holders",
  "covers",
  "served_seats",
  "reviews",
  "device_groups",
];

export async function setPolicy(tx: Change, gid: number, policy: Policy): Promise<void> {
  const before = await readPolicy(tx, gid);
  // A profile that an earlier release stored does not stand in the way of other changes.
  if (policy.profile && !isDeepStrictEqual(policy.profile, before.profile))
    (await profileRules()).checkProfile(policy.profile, "group");
  const earlier = await groupProfiles(tx, gid);
  await tx.run("UPDATE device_groups SET policy = ? WHERE gid = ?", [JSON.stringify(policy), gid]);
  await revise(tx, gid, { protocols: (await policyRules()).tightenedProtocols(before, policy) });
  if (rootSecondsOf(policy) < rootSecondsOf(before)) await limitRoots(tx, gid, rootSecondsOf(policy));
  const forMmes = ({ protocols, servingNetworks, profile }: Policy): unknown[] => [protocols, servingNetworks, profile];
  if (!isDeepStrictEqual(forMmes(before), forMmes(policy))) await startReview(tx, gid, earlier);
}

export async function rekeyGroup(tx: Change, gid: number): Promise<void> {
  await recordChange(tx, gid, "rekey", []);
  await revise(tx, gid, { protocols: (await policyRules()).withdrawnByRekey() });
}

export async function deleteGroup(tx: Change, gid: number): Promise<void> {
  const inherited = await groupProfiles(tx, gid);
  await revise(tx, gid);
  const sql = "UPDATE subscribers SET gid = NULL, slot = NULL WHERE gid = ? RETURNING imsi";
  await reviewSubscribers(tx, (await tx.all<[string]>(sql, [gid])).flat(), null, { inherited });
  for (const table of TABLES_BY_GID) await tx.run(`DELETE FROM ${table} WHERE gid = ?`, [gid]);
}
