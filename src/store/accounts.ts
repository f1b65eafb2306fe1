import type { SubscriberKey } from "../crypto/algorithm.ts";
import type { Policy } from "../protocols/group.ts";
import { batches, repeat, type Transaction } from "./sql.ts";
import { SQN } from "./sqn.ts";
import type { Vault } from "./vault.ts";

/** What vectors are made from: an enabled subscriber, with its key open. */
export interface Account {
  key: SubscriberKey;
  amf: number;
  sqn: number;
  /** Its group's. */
  policy: Policy | undefined;
}

/** By IMSI. One subscriber's damaged key does not fail the others. */
export type Accounts = Map<string, Account | Error>;

export type AccountRow = [imsi: string, sealedKey: Buffer, amf: number, sqn: number, policy: string | null];
export const POLICY_COLUMN = "(SELECT policy FROM device_groups WHERE device_groups.gid = subscribers.gid)";

const MAX_POLICIES = 256;
const policies = new Map<string, Policy>();

function policyOf(text: string): Policy {
  let policy = policies.get(text);
  if (!policy) {
    if (policies.size >= MAX_POLICIES) policies.clear();
    policy = JSON.parse(text) as Policy;
    policies.set(text, policy);
  }
  return policy;
}

export function toAccount(vault: Vault, [imsi, sealed, amf, sqn, policy]: AccountRow): Account | Error {
  try {
    return { key: vault.unsealKey(imsi, sealed), amf, sqn, policy: policy === null ? undefined : policyOf(policy) };
  } catch (error) {
    return error as Error;
  }
}

/** No other process can spend from these accounts until the write ends. */
export async function readAccounts(
  tx: Transaction,
  vault: Vault,
  imsis: string[],
  lockRows: string,
): Promise<Accounts> {
  const accounts: Accounts = new Map();
  // One order for every process, or two of them would deadlock.
  for (const batch of batches(imsis.toSorted())) {
    const rows = await tx.all<AccountRow>(
      `SELECT imsi, sealed_key, amf, ${SQN}, ${POLICY_COLUMN} FROM subscribers
       WHERE imsi IN (${repeat("?", batch.length)}) AND enabled = 1 ${lockRows}`,
      batch,
    );
    for (const row of rows) accounts.set(row[0], toAccount(vault, row));
  }
  return accounts;
}
