import { readFileSync } from "node:fs";
import { join } from "node:path";

/** A file in the folder of outside test material. Only interoperability tests use it. */
export function fixturePath(name) {
  const folder = process.env.MUSTER_FIXTURES;
  if (!folder) throw new Error("Set MUSTER_FIXTURES to the folder that holds vectors/, captures/ and samples/");
  return join(folder, name);
}

export const fixtureJson = (name) => JSON.parse(readFileSync(fixturePath(name), "utf8"));
