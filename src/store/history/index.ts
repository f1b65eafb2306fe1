import type { Write } from "../change.ts";
import type { Reader } from "../sql/driver.ts";
import {
  appendEvents,
  forgetStrangers,
  type History,
  type NewEvent,
  readHistory,
  readStrangers,
  readTroubled,
} from "./events.ts";

export const STEP_MS = 5000;
const ACTIVITY_MS = 3_600_000;
const DROPS_MS = 86_400_000;

/** Counts of one step of time. They include the events that were `dropped` from histories. */
export interface Activity {
  at: number;
  attaches: number;
  refusals: number;
  dropped: number;
}

export interface Histories {
  append(events: readonly NewEvent[], activity: readonly Activity[]): Promise<void>;
  expire(): Promise<void>;
  of(imsi: string): Promise<History>;
  /** The subscribers that have not got in since they were refused or suspected, latest first. */
  troubled(limit: number): Promise<History[]>;
  strangers(): Promise<History[]>;
  /** Steps in which nothing happened are left out. */
  activity(since: number): Promise<Activity[]>;
  /** The events of the last day that no history holds, and when the last was dropped. */
  dropped(): Promise<{ count: number; at: number } | undefined>;
}

export function histories(db: Reader, write: Write): Histories {
  return {
    append: (events, activity) =>
      write(async (tx) => {
        await appendEvents(tx, events);
        for (const { at, attaches, refusals, dropped } of activity) {
          await tx.run(
            `INSERT INTO activity VALUES (?, ?, ?, ?) ON CONFLICT (at) DO UPDATE SET attaches = activity.attaches + excluded.attaches,
             refusals = activity.refusals + excluded.refusals, dropped = activity.dropped + excluded.dropped`,
            [at, attaches, refusals, dropped],
          );
        }
      }),
    expire: () =>
      write(async (tx) => {
        await forgetStrangers(tx);
        const before = [tx.now - ACTIVITY_MS, tx.now - DROPS_MS];
        await tx.run("DELETE FROM activity WHERE at < ? AND (dropped = 0 OR at < ?)", before);
      }),
    of: (imsi) => readHistory(db, imsi),
    troubled: (limit) => readTroubled(db, limit),
    strangers: () => readStrangers(db),
    async activity(since) {
      const sql = "SELECT at, attaches, refusals, dropped FROM activity WHERE at >= ? ORDER BY at";
      const rows = await db.all<[number, number, number, number]>(sql, [since]);
      return rows.map(([at, attaches, refusals, dropped]) => ({ at, attaches, refusals, dropped }));
    },
    async dropped() {
      const sql = "SELECT CAST(sum(dropped) AS BIGINT), max(at) FROM activity WHERE dropped > 0";
      const [count, at] = (await db.get<[number | null, number]>(sql)) ?? [];
      return count ? { count, at: at as number } : undefined;
    },
  };
}
