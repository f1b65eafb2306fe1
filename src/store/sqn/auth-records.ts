import type { SubscriberKey } from "../../crypto/algorithm.ts";
import type { Policy } from "../../protocols/shared/group.ts";
import type { Vault } from "../keys/vault.ts";
import { batches, repeat, type Transaction } from "../sql/driver.ts";
import { SQN } from "./column.ts";

/** What vectors are made from: an enabled subscriber, with its key open. */
export interface AuthRecord {
  key: SubscriberKey;
  amf: number;
  sqn: number;
  /** Its group's. */
  policy: Policy | undefined;
}

/** By IMSI. One subscriber's damaged key does not fail the others. */
export type AuthRecords = Map<string, AuthRecord | Error>;

export type AuthRow = [imsi: string, sealedKey: Buffer, amf: number, sqn: number, policy: string | null];
export const POLICY_COLUMN = "(SELECT policy FROM device_groups WHERE device_groups.gid = subscribers.gid)";

const MAX_POLICIES = 256;
const policies = new Map<string, Policy>();

export function policyOf(text: string): Policy {
  let policy = policies.get(text);
  if (!policy) {
    if (policies.size >= MAX_POLICIES) policies.clear();
    policy = JSON.parse(text) as Policy;
    policies.set(text, policy);
  }
  return policy;
}

export function openAuthRows(vault: Vault, rows: readonly AuthRow[]): (AuthRecord | Error)[] {
  const keys = vault.unsealKeys(rows);
  return rows.map(([, , amf, sqn, policy], at): AuthRecord | Error => {
    const key = keys[at] as SubscriberKey | Error;
    try {
      return key instanceof Error ? key : { key, amf, sqn, policy: policy === null ? undefined : policyOf(policy) };
    } catch (error) {
      return error as Error;
    }
  });
}

/** No other process can take SQNs from these records until the write ends. */
export async function readAuthRecords(
  tx: Transaction,
  vault: Vault,
  imsis: string[],
  lockRows: string,
): Promise<AuthRecords> {
  const records: AuthRecords = new Map();
  // One order for every process, or two of them would deadlock.
  for (const batch of batches(imsis.toSorted())) {
    const rows = await tx.all<AuthRow>(
      `SELECT imsi, sealed_key, amf, ${SQN}, ${POLICY_COLUMN} FROM subscribers
       WHERE imsi IN (${repeat("?", batch.length)}) AND enabled = 1 ${lockRows}`,
      batch,
    );
    for (const [at, record] of openAuthRows(vault, rows).entries()) records.set((rows[at] as AuthRow)[0], record);
  }
  return records;
}
