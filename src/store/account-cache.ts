import { NumberTable } from "../core/number-table.ts";
import { prepare } from "../crypto/algorithm.ts";
import type { Account } from "./accounts.ts";

/** About 50 MB. A full cache takes no more, since evicting costs more than it saves. */
const MAX_ACCOUNTS = 32_768;

/** Accounts by `imsiNumber`, with their keys ready for use. */
export class AccountCache {
  readonly #places = new NumberTable(1);
  readonly #accounts: (Account | undefined)[] = [];

  get(number: number): Account | undefined {
    const place = this.#places.get(number, 0);
    const account = place === undefined ? undefined : this.#accounts[place];
    if (account) prepare(account.key);
    return account;
  }

  set(number: number, account: Account | undefined): void {
    const place = this.#places.get(number, 0) ?? this.#accounts.length;
    if (place >= MAX_ACCOUNTS) return;
    this.#places.set(number, 0, place);
    this.#accounts[place] = account;
  }
}
