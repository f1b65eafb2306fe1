import { type Account, type Accounts, POLICY_COLUMN, type SqnKeeper, toAccount, writeSqns } from "./accounts.ts";
import { notify } from "./notices.ts";
import type { Transaction } from "./sql.ts";
import type { SqnLog } from "./sqn-log.ts";
import type { Vault } from "./vault.ts";

/** About 30 MB. A full cache takes no more until it is cleared, since evicting costs more than it saves. */
const MAX_CACHED = 65_536;

/** One text each way costs less than SQLite's driver takes to pass the values one by one. */
const SELECT_ACCOUNTS = `
  SELECT json_group_array(json_array(imsi, hex(sealed_key), amf, sqn, ${POLICY_COLUMN}))
  FROM json_each(?) CROSS JOIN subscribers ON imsi = value WHERE enabled = 1`;
const SELECT_HEADS = "SELECT (SELECT max(id) FROM notices), (SELECT max(id) FROM sqn_log)";

/** Keeps SQNs in the log, and accounts in memory. It is for an SQLite file, where writes take turns. */
export class LogKeeper implements SqnKeeper {
  readonly #vault: Vault;
  readonly #log: SqnLog;
  readonly #cache = new Map<string, Account>();
  /** Whatever changes an account, in any process, leaves a notice. */
  #notice: number | null = null;
  #generation = 0;

  constructor(vault: Vault, log: SqnLog) {
    this.#vault = vault;
    this.#log = log;
  }

  async open(tx: Transaction, imsis: string[]): Promise<Accounts> {
    const log = this.#log;
    const [notice, lastId] = (await tx.get(SELECT_HEADS)) as [number | null, number | null];
    const latest = (lastId ?? 0) > log.lastId ? await log.follow(tx) : log.latest();
    if (notice !== this.#notice || log.generation !== this.#generation) this.#cache.clear();
    this.#notice = notice;
    this.#generation = log.generation;

    const accounts: Accounts = new Map();
    const take = (imsi: string, { key, amf, sqn, policy }: Account): void =>
      void accounts.set(imsi, { key, amf, sqn: latest(imsi, sqn), policy });
    const missing: string[] = [];
    for (const imsi of imsis) {
      const cached = this.#cache.get(imsi);
      if (cached) take(imsi, cached);
      else missing.push(imsi);
    }
    if (missing.length === 0) return accounts;
    const [rows] = (await tx.get(SELECT_ACCOUNTS, [JSON.stringify(missing)])) as [string];
    for (const [imsi, sealed, amf, sqn, policy] of JSON.parse(rows)) {
      const account = toAccount(this.#vault, [imsi, Buffer.from(sealed, "hex"), amf, sqn, policy]);
      if (account instanceof Error) {
        accounts.set(imsi, account);
        continue;
      }
      take(imsi, account);
      if (this.#cache.size < MAX_CACHED) this.#cache.set(imsi, account);
    }
    return accounts;
  }

  async save(tx: Transaction, sqns: Map<string, number>, lowered: string[]): Promise<() => void> {
    if (lowered.length > 0) {
      await writeSqns(
        tx,
        lowered.map((imsi) => [imsi, sqns.get(imsi) as number]),
        "set",
      );
      await notify(tx, {});
    }
    return this.#log.append(tx, sqns);
  }
}
