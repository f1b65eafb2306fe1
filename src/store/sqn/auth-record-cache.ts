import { NumberTable } from "../../core/number-table.ts";
import { prepare } from "../../crypto/algorithm.ts";
import type { AuthRecord } from "./auth-records.ts";

/** About 50 MB. A full cache takes no more, since evicting costs more than it saves. */
const MAX_RECORDS = 32_768;

/** Records by `imsiNumber`, with their keys ready for use. */
export class AuthRecordCache {
  readonly #places = new NumberTable(1);
  readonly #records: (AuthRecord | undefined)[] = [];

  get(number: number): AuthRecord | undefined {
    const place = this.#places.get(number, 0);
    const record = place === undefined ? undefined : this.#records[place];
    if (record) prepare(record.key);
    return record;
  }

  set(number: number, record: AuthRecord | undefined): void {
    const place = this.#places.get(number, 0) ?? this.#records.length;
    if (place >= MAX_RECORDS) return;
    this.#places.set(number, 0, place);
    this.#records[place] = record;
  }
}
