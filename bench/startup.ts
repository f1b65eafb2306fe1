import { writeFileSync } from "node:fs";
import { figure, heading, median, target, whole } from "./figures.ts";
import { muster, Subject, scratch } from "./processes.ts";

const TURNS = 15;

export async function benchStartup(): Promise<void> {
  heading(`Starting a command: the median of ${TURNS} turns`);
  const [db, empty] = [scratch("startup.db"), scratch("empty.mjs")];
  writeFileSync(empty, "");
  await muster("subscribers", "generate", "--count", 10, "--db", db).finish();
  const turns = { empty: [] as number[], list: [] as number[] };
  for (let turn = 0; turn < TURNS; turn++) {
    turns.empty.push((await new Subject(process.execPath, [empty]).finish()).seconds * 1000);
    turns.list.push((await muster("subscribers", "list", "--db", db).finish()).seconds * 1000);
  }
  figure("an empty Node program", `${whole(median(turns.empty))} ms`);
  figure("muster subscribers list, 10 subscribers", `${whole(median(turns.list))} ms`);
  target("the one over the other", median(turns.list) / median(turns.empty), " times", { atMost: 2.5 });
}
