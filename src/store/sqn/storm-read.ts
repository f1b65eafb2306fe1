import { setImmediate as nextTurn } from "node:timers/promises";
import type { Vault } from "../keys/vault.ts";
import type { Driver } from "../sql/driver.ts";
import { type AuthRecord, type AuthRow, openAuthRows, POLICY_COLUMN } from "./auth-records.ts";
import { SQN } from "./column.ts";

const SELECT_STATE = "SELECT (SELECT holder FROM sqn_reserve), (SELECT changes FROM home_state)";

/**
 * One statement, because ceilings mean nothing without knowing who held them. The IMSIs go in as one text, and the rows
 * come out as two: SQLite's driver is slow at passing values one by one.
 */
const SELECT_RECORDS = `${SELECT_STATE},
    json_group_array(json_array(key, length(sealed_key), amf, ${SQN}, ${POLICY_COLUMN})), group_concat(hex(sealed_key), '')
  FROM json_each(?) CROSS JOIN subscribers ON imsi = value WHERE enabled = 1`;

type State = [holder: string | null, changes: number | null];
type PackedRow = [place: number, keyBytes: number, amf: number, sqn: number, policy: string | null];

/** SQLite as it was at one moment. */
export interface StormRead {
  /** Of the reservation. */
  holder: string | null;
  /** See `countChange`. */
  changes: number | null;
  /** In the order of the IMSIs. Undefined for a subscriber that is unknown or disabled. */
  records: (AuthRecord | Error | undefined)[];
}

/** Looks the subscribers up on another thread, while this one makes the vectors of the batch before. */
export async function readInStorm(driver: Driver, vault: Vault, imsis: string[]): Promise<StormRead> {
  if (imsis.length === 0) {
    const [holder, changes] = (await driver.get<State>(SELECT_STATE)) as State;
    return { holder, changes, records: [] };
  }
  const found = await driver.getAside(SELECT_RECORDS, [JSON.stringify(imsis)]);
  const [holder, changes, text, hex] = found as [...State, string, string | null];
  const packed: PackedRow[] = JSON.parse(text);
  const keys = Buffer.from(hex ?? "", "hex");
  let end = 0;
  const rows = packed.map(([place, keyBytes, amf, sqn, policy]): AuthRow => {
    end += keyBytes;
    return [imsis[place] as string, keys.subarray(end - keyBytes, end), amf, sqn, policy];
  });
  const records: StormRead["records"] = imsis.map(() => undefined);
  openAuthRows(vault, rows).forEach((record, at): void => {
    records[(packed[at] as PackedRow)[0]] = record;
  });
  // Requests that have come meanwhile start their look-up before this batch holds the thread.
  await nextTurn();
  return { holder, changes, records };
}
