import { join } from "node:path";
import { test } from "node:test";
import { tempFolder } from "../support/cli.ts";
import { fill, killRepeatedly } from "../support/crashes.ts";

test("killed under 4G and 5G load, home issues no SQN twice", async (t) => {
  const db = join(tempFolder(), "home.db");
  await fill(db);
  await killRepeatedly(t, db, 3);
});
