import { setImmediate as nextTurn } from "node:timers/promises";
import { isImsi } from "../wire/identity.ts";
import { type Accounts, readAccounts } from "./accounts.ts";
import { Reservation } from "./reservation.ts";
import { allot, checkRequest, type Spend, useRange } from "./spend.ts";
import type { Driver, Transaction } from "./sql.ts";
import { revokeReservation, writeSqns } from "./sqn.ts";
import type { SeqRange, SeqRequest } from "./store.ts";
import { type StormTiming, StormWatch } from "./storms.ts";
import type { Vault } from "./vault.ts";

/** Few enough that a peer gets some answers while the rest are made. */
const SPENDS_PER_READ = 32;
/** Bounds how long one commit holds the event loop. */
const SPENDS_PER_COMMIT = 2048;

/** Hands out SEQs (TS 33.102 annex C): each after its commit, or in a storm from a reservation. */
export class Sequencer {
  readonly #driver: Driver;
  readonly #vault: Vault;
  readonly #storms: StormWatch | undefined;
  /** The calls whose transaction has not begun. */
  #waiting: Spend[] | undefined;
  /** The calls of this turn of the event loop, in a storm. */
  #arrived: Spend[] | undefined;
  #serving: Promise<void> | undefined;

  constructor(driver: Driver, vault: Vault, timing?: StormTiming) {
    this.#driver = driver;
    this.#vault = vault;
    this.#storms = driver.reservesSqns ? new StormWatch(() => Reservation.take(driver, vault), timing) : undefined;
  }

  spendSeq<T>(request: SeqRequest, use: (range: SeqRange) => T): Promise<T | undefined> {
    return new Promise<unknown>((resolve, reject) => {
      checkRequest(request);
      const { imsi, count, usimSeq } = request;
      const spend = { imsi, count, usimSeq, use, resolve, reject, range: undefined, result: undefined };
      const reservation = this.#storms?.reservation;
      if (!isImsi(imsi)) resolve(undefined);
      else if (reservation?.state !== "open") this.#queue(spend);
      else if (this.#arrived && this.#arrived.length < SPENDS_PER_READ) this.#arrived.push(spend);
      else this.#serving = this.#serve(reservation, [spend]);
    }) as Promise<T | undefined>;
  }

  async close(): Promise<void> {
    await this.#serving;
    await this.#storms?.close();
  }

  async #serve(reservation: Reservation, spends: Spend[]): Promise<void> {
    this.#arrived = spends;
    await nextTurn();
    if (this.#arrived === spends) this.#arrived = undefined;
    this.#storms?.count(spends.length);
    for (const spend of await reservation.serve(spends).catch(() => spends)) this.#queue(spend);
  }

  #queue(spend: Spend): void {
    if (this.#waiting && this.#waiting.length < SPENDS_PER_COMMIT) this.#waiting.push(spend);
    else void this.#commit([spend]);
  }

  async #commit(spends: Spend[]): Promise<void> {
    this.#waiting = spends;
    const shut = (): void => {
      if (this.#waiting === spends) this.#waiting = undefined;
    };
    const work = (tx: Transaction): Promise<void> => {
      shut();
      return this.#spend(tx, spends);
    };
    try {
      await this.#driver.write(work, "rows", (): void => spends.forEach(useRange));
      this.#storms?.reservation?.raised(spends);
      this.#storms?.count(spends.length);
      for (const spend of spends) spend.resolve(spend.result);
    } catch (error) {
      shut();
      for (const spend of spends) spend.reject(error);
    }
  }

  async #spend(tx: Transaction, spends: Spend[]): Promise<void> {
    const imsis = spends.map(({ imsi }) => imsi);
    const accounts = await readAccounts(tx, this.#vault, imsis, this.#driver.lockRows);
    const reservation = await this.#reservationFor(tx, spends, accounts);
    const sqns = new Map<string, number>();
    for (const spend of spends) {
      const { imsi } = spend;
      const account = accounts.get(imsi);
      if (!account || account instanceof Error) spend.range = account;
      else sqns.set(imsi, reservation?.allot(spend, account) ?? allot(spend, account, sqns.get(imsi) ?? account.sqn));
    }
    await writeSqns(tx, [...sqns]);
  }

  /** This process's, if it still holds and can cover these calls. Any other is revoked. */
  async #reservationFor(tx: Transaction, spends: Spend[], accounts: Accounts): Promise<Reservation | undefined> {
    if (!this.#storms) return undefined;
    const { reservation } = this.#storms;
    if (reservation && (await reservation.heldIn(tx))) {
      if (reservation.covers(spends, accounts)) return reservation;
      reservation.state = "lost";
    }
    await revokeReservation(tx);
    return undefined;
  }
}
