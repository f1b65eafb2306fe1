import type { Random } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import type { Group, GroupChange, Policy, Seat } from "../protocols/shared/group.ts";
import type { Vault } from "./keys/vault.ts";
import { profileRules } from "./late-imports.ts";
import type { Reader, Transaction } from "./sql/driver.ts";

type GroupRow = [
  gid: number,
  name: string,
  secret: Buffer,
  policy: string,
  version: number,
  slots: number,
  size: number,
  revision: number,
];
const SELECT = "SELECT gid, name, sealed_secret, policy, version, slots, size, revision FROM device_groups";

function toGroup(vault: Vault, [gid, name, sealed, policy, version, slots, size, revision]: GroupRow): Group {
  const secret = vault.unseal(`secret of group ${gid}`, sealed);
  return { gid, name, secret, policy: JSON.parse(policy), version, revision, slots, size };
}

export async function readGroup(db: Reader, vault: Vault, gidOrName: number | string): Promise<Group | undefined> {
  const where = typeof gidOrName === "number" ? "gid = CAST(? AS BIGINT)" : "name = ?";
  const row = await db.get<GroupRow>(`${SELECT} WHERE ${where}`, [gidOrName]);
  return row && toGroup(vault, row);
}

export async function readGroups(db: Reader, vault: Vault): Promise<Group[]> {
  return (await db.all<GroupRow>(`${SELECT} ORDER BY name`)).map((row) => toGroup(vault, row));
}

export async function requireGroup(db: Reader, gid: number): Promise<{ name: string; slots: number }> {
  const row = await db.get<[string, number]>("SELECT name, slots FROM device_groups WHERE gid = ?", [gid]);
  if (!row) throw new MusterError("unknown-group", `there is no group ${gid}`);
  return { name: row[0], slots: row[1] };
}

/** Makes an empty group and returns its gid. */
export async function insertGroup(
  tx: Transaction,
  vault: Vault,
  random: Random,
  name: string,
  policy: Policy,
): Promise<number> {
  if (!/^\P{C}{1,64}$/u.test(name) || name !== name.trim()) {
    throw new MusterError(
      "invalid-argument",
      "a group's name is 1 to 64 printable characters, with no space at either end",
    );
  }
  if (name === "." || name === "..") {
    throw new MusterError("invalid-argument", `a group cannot be named "${name}", which no URL can hold`);
  }
  if (policy.profile) (await profileRules()).checkProfile(policy.profile, "group");
  if (await tx.get("SELECT 1 FROM device_groups WHERE name = ?", [name])) {
    throw new MusterError("conflict", `group "${name}" already exists`);
  }
  let gid: number;
  do gid = random(4).readUInt32BE(0) >>> 1;
  while (gid === 0 || (await tx.get("SELECT 1 FROM used_gids WHERE gid = ?", [gid])));
  await tx.run("INSERT INTO used_gids VALUES (?)", [gid]);
  await tx.run("INSERT INTO device_groups (gid, name, sealed_secret, policy) VALUES (?, ?, ?, ?)", [
    gid,
    name,
    vault.seal(`secret of group ${gid}`, random(32)),
    JSON.stringify(policy),
  ]);
  return gid;
}

export async function readPolicy(db: Reader, gid: number): Promise<Policy> {
  return JSON.parse(((await db.get("SELECT policy FROM device_groups WHERE gid = ?", [gid])) as [string])[0]);
}

/** Adds one step to a group's history, and keeps its version and size in line. */
export async function recordChange(
  tx: Transaction,
  gid: number,
  kind: GroupChange["kind"],
  seats: Seat[],
): Promise<void> {
  await tx.run("UPDATE device_groups SET version = version + 1, size = size + ? WHERE gid = ?", [
    kind === "leave" ? -seats.length : seats.length,
    gid,
  ]);
  await tx.run("INSERT INTO group_changes SELECT gid, version, ?, ? FROM device_groups WHERE gid = ?", [
    kind,
    JSON.stringify(seats.map(({ slot, imsi }) => [slot, imsi])),
    gid,
  ]);
}

export async function readHistory(db: Reader, gid: number, afterVersion: number): Promise<GroupChange[]> {
  const rows = await db.all<[number, GroupChange["kind"], string]>(
    "SELECT version, kind, seats FROM group_changes WHERE gid = ? AND version > ? ORDER BY version",
    [gid, afterVersion],
  );
  return rows.map(([version, kind, seats]) => ({
    version,
    kind,
    seats: (JSON.parse(seats) as [number, string][]).map(([slot, imsi]) => ({ slot, imsi })),
  }));
}

function recordRow(gid: number, key: string): string {
  return `record "${key}" of group ${gid}`;
}

export async function readRecord(db: Reader, vault: Vault, gid: number, key: string): Promise<unknown> {
  const row = await db.get<[Buffer]>("SELECT sealed_value FROM group_records WHERE gid = ? AND name = ?", [gid, key]);
  return row && vault.unsealValue(recordRow(gid, key), row[0]);
}

export function writeRecord(tx: Transaction, vault: Vault, gid: number, key: string, value: unknown): Promise<void> {
  if (value === undefined) return tx.run("DELETE FROM group_records WHERE gid = ? AND name = ?", [gid, key]);
  return tx.run(
    `INSERT INTO group_records VALUES (?, ?, ?)
     ON CONFLICT (gid, name) DO UPDATE SET sealed_value = excluded.sealed_value`,
    [gid, key, vault.sealValue(recordRow(gid, key), value)],
  );
}
