import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";

/** Fails if any file in the folder holds one of the secrets, as bytes, hex or base64. */
export function assertHidden(folder: string, secrets: Buffer[]) {
  for (const name of readdirSync(folder)) {
    const content = readFileSync(join(folder, name));
    for (const secret of secrets) {
      const hex = secret.toString("hex");
      for (const form of [secret, hex, hex.toUpperCase(), secret.toString("base64", 0, 12)]) {
        assert.ok(!content.includes(form), `${name} holds a secret`);
      }
    }
  }
}

export function execSql(path: string, sql: string) {
  const db = new Database(path);
  db.exec(sql);
  db.close();
}
