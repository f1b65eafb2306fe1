import { setImmediate as nextTurn } from "node:timers/promises";
import { isImsi } from "../../wire/identity.ts";
import type { Vault } from "../keys/vault.ts";
import { asUnavailable, type Driver, type Transaction } from "../sql/driver.ts";
import type { SeqRange, SeqRequest } from "../store.ts";
import { type Allocation, allot, checkRequest, useRange } from "./allocation.ts";
import { type AuthRecords, readAuthRecords } from "./auth-records.ts";
import { revokeReservation, writeSqns } from "./column.ts";
import { Reservation } from "./reservation.ts";
import { StormDetector, type StormTiming } from "./storm-detector.ts";

// How SQNs are handed out, so that none is ever sent twice:
//
//   allocator.ts          takes each call, and lets the calls of one moment share a commit
//   allocation.ts         one call, and the arithmetic that gives it its SEQs
//   auth-records.ts       what a vector is made from, read from a subscriber's row
//   column.ts             the stored SQN, which counts from an offset that all rows share
//   storm-detector.ts     notices a storm, and holds a reservation while it lasts
//   reservation.ts        moves that offset ahead once, and then issues SQNs without waiting for the disk
//   storm-read.ts         reads records for a reservation, on another thread
//   auth-record-cache.ts  keeps opened keys during a reservation
//   ind-table.ts          gives each serving node the five low bits of its SQNs

/** Few enough that a peer gets some answers while the rest are made. */
const CALLS_PER_READ = 32;
/** Bounds how long one commit holds the event loop. */
const CALLS_PER_COMMIT = 2048;

/** Hands out SEQs (TS 33.102 annex C): each after its commit, or in a storm from a reservation. */
export class SqnAllocator {
  readonly #driver: Driver;
  readonly #vault: Vault;
  readonly #storms: StormDetector | undefined;
  /** The calls whose transaction has not begun. */
  #waiting: Allocation[] | undefined;
  /** The calls of this turn of the event loop, in a storm. */
  #arrived: Allocation[] = [];
  readonly #serving = new Set<Promise<void>>();

  constructor(driver: Driver, vault: Vault, timing?: StormTiming) {
    this.#driver = driver;
    this.#vault = vault;
    this.#storms = driver.reservesSqns ? new StormDetector(() => Reservation.take(driver, vault), timing) : undefined;
  }

  spendSeq<T>(request: SeqRequest, use: (range: SeqRange) => T): Promise<T | undefined> {
    return new Promise<unknown>((resolve, reject) => {
      checkRequest(request);
      const { imsi, count, usimSeq } = request;
      const allocation = { imsi, count, usimSeq, use, resolve, reject, range: undefined, result: undefined };
      const reservation = this.#storms?.reservation;
      if (!isImsi(imsi)) resolve(undefined);
      else if (reservation?.state !== "open") this.#queue(allocation);
      else this.#gather(reservation, allocation);
    }) as Promise<T | undefined>;
  }

  async close(): Promise<void> {
    await nextTurn();
    await Promise.all(this.#serving);
    await this.#storms?.close();
  }

  #gather(reservation: Reservation, allocation: Allocation): void {
    const count = this.#arrived.push(allocation);
    if (count === CALLS_PER_READ) this.#serveArrived(reservation);
    else if (count === 1) setImmediate((): void => this.#serveArrived(reservation));
  }

  #serveArrived(reservation: Reservation): void {
    const allocations = this.#arrived;
    if (allocations.length === 0) return;
    this.#arrived = [];
    this.#storms?.count(allocations.length);
    const serving = reservation
      .serve(allocations)
      .catch(() => allocations)
      .then((left): void => {
        this.#serving.delete(serving);
        for (const allocation of left) this.#queue(allocation);
      });
    this.#serving.add(serving);
  }

  #queue(allocation: Allocation): void {
    if (this.#waiting && this.#waiting.length < CALLS_PER_COMMIT) this.#waiting.push(allocation);
    else void this.#commit([allocation]);
  }

  async #commit(allocations: Allocation[]): Promise<void> {
    this.#waiting = allocations;
    const shut = (): void => {
      if (this.#waiting === allocations) this.#waiting = undefined;
    };
    const work = (tx: Transaction): Promise<void> => {
      shut();
      return this.#allocate(tx, allocations);
    };
    try {
      await this.#driver.write(work, "rows", (): void => allocations.forEach(useRange));
      this.#storms?.reservation?.raised(allocations);
      this.#storms?.count(allocations.length);
      for (const allocation of allocations) allocation.resolve(allocation.result);
    } catch (error) {
      shut();
      for (const allocation of allocations) allocation.reject(asUnavailable(error));
    }
  }

  async #allocate(tx: Transaction, allocations: Allocation[]): Promise<void> {
    const imsis = allocations.map(({ imsi }) => imsi);
    const records = await readAuthRecords(tx, this.#vault, imsis, this.#driver.lockRows);
    const reservation = await this.#reservationFor(tx, allocations, records);
    const sqns = new Map<string, number>();
    for (const allocation of allocations) {
      const { imsi } = allocation;
      const record = records.get(imsi);
      if (!record || record instanceof Error) allocation.range = record;
      else
        sqns.set(
          imsi,
          reservation?.allot(allocation, record) ?? allot(allocation, record, sqns.get(imsi) ?? record.sqn),
        );
    }
    await writeSqns(tx, [...sqns]);
  }

  /** This process's, if it still holds and can cover these calls. Any other is revoked. */
  async #reservationFor(
    tx: Transaction,
    allocations: Allocation[],
    records: AuthRecords,
  ): Promise<Reservation | undefined> {
    if (!this.#storms) return undefined;
    const { reservation } = this.#storms;
    if (reservation && (await reservation.heldIn(tx))) {
      if (reservation.covers(allocations, records)) return reservation;
      reservation.state = "lost";
    }
    await revokeReservation(tx);
    return undefined;
  }
}
