import { setImmediate as nextTurn } from "node:timers/promises";
import type { Vault } from "../keys/vault.ts";
import { type Driver, Turns } from "../sql/driver.ts";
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
type Found = [...State, rows: string, hexKeys: string | null];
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

/** Bounds how long the calls of one look-up hold the event loop. */
const IMSIS_PER_LOOK_UP = 512;

interface LookUp {
  imsis: string[];
  read: Promise<StormRead>;
}

/** Looks subscribers up on another thread, while this one makes the vectors of the batch before. */
export class StormReader {
  readonly #driver: Driver;
  readonly #vault: Vault;
  readonly #turns = new Turns();
  #unfinished = 0;
  /** A turn of the event loop finishes one look-up and may bring many batches, so those that must wait share one. */
  #waiting: LookUp | undefined;

  constructor(driver: Driver, vault: Vault) {
    this.#driver = driver;
    this.#vault = vault;
  }

  async read(imsis: string[]): Promise<StormRead> {
    if (imsis.length === 0) {
      const [holder, changes] = (await this.#driver.get<State>(SELECT_STATE)) as State;
      return { holder, changes, records: [] };
    }
    const lookUp = this.#waiting && this.#waiting.imsis.length < IMSIS_PER_LOOK_UP ? this.#waiting : this.#start();
    const end = lookUp.imsis.push(...imsis);
    const { holder, changes, records } = await lookUp.read;
    return { holder, changes, records: records.slice(end - imsis.length, end) };
  }

  #start(): LookUp {
    const imsis: string[] = [];
    const row = this.#turns.take((): Promise<unknown> => {
      if (this.#waiting?.imsis === imsis) this.#waiting = undefined;
      return this.#driver.getAside(SELECT_RECORDS, [JSON.stringify(imsis)]).finally(() => this.#unfinished--);
    });
    const lookUp = { imsis, read: row.then((found) => this.#unpack(imsis, found as Found)) };
    if (this.#unfinished++ > 0) this.#waiting = lookUp;
    return lookUp;
  }

  async #unpack(imsis: string[], [holder, changes, text, hex]: Found): Promise<StormRead> {
    // The next look-up starts first, and so do those of requests that have come meanwhile.
    await nextTurn();
    const packed: PackedRow[] = JSON.parse(text);
    const keys = Buffer.from(hex ?? "", "hex");
    let end = 0;
    const rows = packed.map(([place, keyBytes, amf, sqn, policy]): AuthRow => {
      end += keyBytes;
      return [imsis[place] as string, keys.subarray(end - keyBytes, end), amf, sqn, policy];
    });
    const records: StormRead["records"] = imsis.map(() => undefined);
    openAuthRows(this.#vault, rows).forEach((record, at): void => {
      records[(packed[at] as PackedRow)[0]] = record;
    });
    return { holder, changes, records };
  }
}
