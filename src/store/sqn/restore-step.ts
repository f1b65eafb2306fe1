import { sqnOf } from "../../crypto/vector.ts";
import type { NewSubscriber } from "../../subscription/subscriber.ts";
import { isImsi } from "../../wire/identity.ts";
import { countChange } from "../change.ts";
import { BATCH_ROWS, batches, type Reader, repeat, type Transaction } from "../sql/driver.ts";
import { isUnsigned } from "../subscribers.ts";
import { MAX_SQN, shiftSqns } from "./column.ts";

// A restored database cannot know which SQNs were issued since its backup, by the lost database or by an earlier
// restore. So every SEQ moves on by a step that grows with time, faster than a subscriber spends them.

const LEAST_SEQ_STEP = 2 ** 20;
/** Fast for a backup's first day, when restores follow each other closely; then slow, to stay in a USIM's range. */
const SEQS_PER_SECOND = { firstDay: 1024, later: 32 };
const DAY_SECONDS = 86_400;
/** Backups of the first release carry no date, and a file's own changes when it is copied. None is older than this. */
const FIRST_RELEASE = Date.UTC(2026, 11, 21);

export async function markBackedUp(tx: Transaction, now: number): Promise<void> {
  await countChange(tx);
  await tx.run("UPDATE home_state SET backed_up_at = ?", [now]);
}

/** For a database that has just been filled from a backup. */
export async function stepSqns(tx: Transaction, now: number): Promise<void> {
  await countChange(tx);
  const [backedUpAt] = (await tx.get("SELECT backed_up_at FROM home_state")) as [number | null];
  const seconds = Math.max(0, now - (backedUpAt ?? FIRST_RELEASE)) / 1000;
  const early = Math.min(seconds, DAY_SECONDS);
  const seqs = LEAST_SEQ_STEP + early * SEQS_PER_SECOND.firstDay + (seconds - early) * SEQS_PER_SECOND.later;
  const step = sqnOf(Math.ceil(seqs), 0);
  await shiftSqns(tx, step, null);
  await tx.run("UPDATE home_state SET sqn_step = sqn_step + ?, backed_up_at = NULL", [step]);
}

type Source = Iterable<NewSubscriber> | AsyncIterable<NewSubscriber>;

/** Moves on the SQN of each subscriber that is new to a restored database, since the lost one may have served it. */
export async function withRestoreStep(db: Reader, source: Source): Promise<Source> {
  const [step = 0] = (await db.get<[number]>("SELECT sqn_step FROM home_state")) ?? [];
  return step === 0 ? source : stepped(db, source, step);
}

async function* stepped(db: Reader, source: Source, step: number): AsyncGenerator<NewSubscriber> {
  async function move(page: NewSubscriber[]): Promise<NewSubscriber[]> {
    const known = new Set<string>();
    for (const imsis of batches(page.map(({ imsi }) => imsi).filter(isImsi))) {
      for (const table of ["subscribers", "retired_sqns"]) {
        const sql = `SELECT imsi FROM ${table} WHERE imsi IN (${repeat("?", imsis.length)})`;
        for (const [imsi] of await db.all<[string]>(sql, imsis)) known.add(imsi);
      }
    }
    // An SQN that is not valid is left for the import to refuse.
    return page.map((each) =>
      known.has(each.imsi) || !isUnsigned(each.sqn, 48) ? each : { ...each, sqn: Math.min(each.sqn + step, MAX_SQN) },
    );
  }
  const page: NewSubscriber[] = [];
  for await (const each of source) if (page.push(each) === BATCH_ROWS) yield* await move(page.splice(0));
  yield* await move(page);
}
