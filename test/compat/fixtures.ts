import { chmodSync, copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempFolder } from "../support/cli.ts";

const FOLDER = fileURLToPath(new URL("released", import.meta.url));

export const contents = JSON.parse(readFileSync(join(FOLDER, "contents.json"), "utf8"));
export const PROTOCOLS = ["eps-aka", "tree-aka", "se-aka", "gsl-aka", "rb-aka", "crt-aka", "lease-aka"];
export const imsiOf = (set, member) => `0010100000${set}000${member}`;

export function keyOf(imsi) {
  const [set, member] = [imsi[10], imsi[14]];
  return {
    algorithm: "milenage",
    k: Buffer.alloc(16, set + member, "hex"),
    opc: Buffer.alloc(16, member + set, "hex"),
  };
}

/** Copies the files, and sets the test's clock to a minute after they were made. Gives the path of a copy. */
export function releasedFiles(t) {
  const folder = tempFolder();
  for (const name of readdirSync(FOLDER)) {
    copyFileSync(join(FOLDER, name), join(folder, name));
    chmodSync(join(folder, name), 0o600);
  }
  const { now } = Date;
  const shift = contents.madeAt + 60_000 - now();
  Date.now = () => now() + shift;
  t.after(() => Object.assign(Date, { now }));
  return (name) => join(folder, name);
}
