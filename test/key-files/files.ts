import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { importKeyFile } from "../../src/key-files/import.ts";
import { KeyFile } from "../../src/key-files/key-file.ts";
import { openStore } from "../../src/store/open.ts";
import { tempFolder } from "../support/cli.ts";

export const [ONE, TWO] = ["001010000000001", "001010000000002"];
export const [K, OPC] = ["000102030405060708090a0b0c0d0e0f", "f0e1d2c3b4a5968778695a4b3c2d1e0f"];
const path = join(tempFolder(), "keys");

export const input = (name) => readFileSync(new URL(`inputs/${name}`, import.meta.url), "utf8");

export function fileOf(content, options) {
  writeFileSync(path, content);
  return new KeyFile(path, options);
}

export const load = (store, content, options) => importKeyFile(fileOf(content, options), store);

export async function emptyStore(t) {
  const store = await openStore({ db: ":memory:" });
  t.after(() => store.close());
  return store;
}

/** A table of one key, with more columns; a row for each text. */
export const tableOf = (names, ...rows) =>
  [`imsi,k,opc,${names}`, ...rows.map((row, at) => `00101000000000${at + 1},${K},${OPC},${row}`)].join("\n");
