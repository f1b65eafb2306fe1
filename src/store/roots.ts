import { rootKey, type SubscriberKey } from "../crypto/algorithm.ts";
import { equal } from "../crypto/bytes.ts";
import { rangesOf } from "../protocols/shared/slots.ts";
import type { Change, Write } from "./change.ts";
import type { Vault } from "./keys/vault.ts";
import { revise } from "./revisions.ts";
import { BATCH_ROWS, type Reader, repeat } from "./sql/driver.ts";

// The roots of enrolled cards. Whenever one comes or goes, what was granted under the one before is void.

/** How long home takes the proof for a challenge. */
export const CHALLENGE_MS = 120_000;

export interface NewRoot {
  imsi: string;
  gid: number;
  /** That the root was agreed under. */
  key: SubscriberKey;
  /** Undefined goes back to the root that is derived from K. */
  root: Buffer | undefined;
  challengedAt: number;
  until: number;
}

type Seat = [gid: number | null, slot: number];
type Row = [sealedKey: Buffer, slot: number, sealedRoot: Buffer | null, challengedAt: number | null];

const rowOf = (imsi: string): string => `root of ${imsi}`;

export const unsealRoot = (vault: Vault, imsi: string, sealed: Buffer): Buffer => vault.unseal(rowOf(imsi), sealed);

async function voidGrants(tx: Change, seats: readonly Seat[]): Promise<void> {
  for (const gid of new Set(seats.flatMap(([gid]) => gid ?? []))) {
    const slots = new Set(seats.flatMap(([of, slot]) => (of === gid ? slot : [])));
    await revise(tx, gid, { voided: rangesOf([...slots]), newKeys: true });
  }
}

/** For each, whether it is in use now. It is not if the subscriber has changed, or has answered a later challenge. */
export async function takeRoots(tx: Change, roots: NewRoot[]): Promise<boolean[]> {
  const changed: Seat[] = [];
  async function take({ imsi, gid, key, root, challengedAt, until }: NewRoot): Promise<boolean> {
    const row = await tx.get<Row>(
      "SELECT sealed_key, slot, sealed_root, challenged_at FROM subscribers WHERE imsi = ? AND gid = ? AND enabled = 1",
      [imsi, gid],
    );
    if (!row || !equal(rootKey(tx.vault.unsealKey(imsi, row[0])), rootKey(key))) return false;
    const [, slot, sealed, last] = row;
    const same = sealed && root ? equal(unsealRoot(tx.vault, imsi, sealed), root) : !sealed && !root;
    // A time far ahead is from a clock that has since been set right, and must not bar the subscriber.
    if (last !== null && last >= challengedAt && last - challengedAt <= 2 * CHALLENGE_MS) return same;
    await tx.run("UPDATE subscribers SET sealed_root = ?, root_until = ?, challenged_at = ? WHERE imsi = ?", [
      root ? tx.vault.seal(rowOf(imsi), root) : null,
      root ? until : null,
      challengedAt,
      imsi,
    ]);
    if (!same) changed.push([gid, slot]);
    return true;
  }
  const taken: boolean[] = [];
  for (const root of roots) taken.push(await take(root));
  await voidGrants(tx, changed);
  return taken;
}

/** The caller voids the grants. */
export function dropRoots(tx: Change, imsis: readonly string[]): Promise<void> {
  const among = `imsi IN (${repeat("?", imsis.length)})`;
  return tx.run(`UPDATE subscribers SET sealed_root = NULL, root_until = NULL WHERE ${among}`, [...imsis]);
}

/** From now on, no root in the group has longer than this to live. */
export function limitRoots(tx: Change, gid: number, seconds: number): Promise<void> {
  const until = tx.now + seconds * 1000;
  return tx.run("UPDATE subscribers SET root_until = ? WHERE gid = ? AND root_until > ?", [until, gid, until]);
}

/** Drops one batch of the roots whose time is up. Resolves to whether there were any. */
export async function expireRoots(db: Reader, write: Write, now: number): Promise<boolean> {
  const sql = `SELECT imsi, gid, slot FROM subscribers WHERE root_until <= ? LIMIT ${BATCH_ROWS}`;
  if (!(await db.get(sql, [now]))) return false;
  await write(async (tx): Promise<void> => {
    const rows = await tx.all<[string, ...Seat]>(sql, [now]);
    if (rows.length > 0)
      await dropRoots(
        tx,
        rows.map(([imsi]) => imsi),
      );
    await voidGrants(
      tx,
      rows.map(([, ...seat]) => seat),
    );
  });
  return true;
}
