import { Connection } from "../store/sql/sqlite-file.ts";
import { entryOf, number, type Reading, take, text } from "./document.ts";
import { type Entry, type Fields, invalid, type Json } from "./fields.ts";

const ALGORITHMS: Record<string, string> = { 4: "xor", 5: "milenage", 7: "tuak" };

function read(row: Json): Reading {
  const { subscriber, auc_3g: auc } = row;
  if (!take(auc, "subscriber_id")) throw invalid("this subscriber has no auc_3g row, and so no keys for LTE");
  take(subscriber, "id");
  if (auc.ind_bitlen === 5) take(auc, "ind_bitlen");
  const fields: Fields = {
    imsi: text(subscriber, "imsi"),
    algorithm: ALGORITHMS[text(auc, "algo_id_3g") ?? ""] ?? "unknown",
    k: text(auc, "k"),
    op: text(auc, "op"),
    opc: text(auc, "opc"),
    sqn: text(auc, "sqn"),
    msisdn: text(subscriber, "msisdn"),
    enabled: text(subscriber, "nam_ps"),
    tauSeconds: text(subscriber, "periodic_rau_tau_tmr"),
  };
  return {
    fields,
    profile: { networkAccessMode: ["packet", "packet-and-circuit"][number(subscriber, "nam_cs") ?? 2] },
  };
}

/** A subscriber's id stands for its line. */
export function* osmoHlrEntries(path: string, ignore?: string[]): Generator<Entry> {
  if (path === "-") throw invalid("an SQLite database cannot be read from a pipe; give its path");
  const db = new Connection(path);
  try {
    db.exec("PRAGMA query_only = 1");
    const columns = ["subscriber", "auc_3g", "auc_2g"].flatMap((table) =>
      db.all<[string]>("SELECT name FROM pragma_table_info(?)", [table]).map(([name]) => [table, name] as const),
    );
    const tables = new Set(columns.map(([table]) => table));
    if (!tables.delete("subscriber") || !tables.has("auc_3g"))
      throw invalid("this is an SQLite database, but not osmo-hlr's; export its IMSI, K and OPc columns as CSV");
    const joins = [...tables].map((table) => `LEFT JOIN ${table} ON ${table}.subscriber_id = subscriber.id`);
    const names = columns.map(([table, name]) => `${table}."${name.replaceAll('"', '""')}"`);
    for (const values of db.iterate(`SELECT ${names} FROM subscriber ${joins.join(" ")} ORDER BY subscriber.id`)) {
      const row: Json = { subscriber: {}, auc_3g: {}, auc_2g: {} };
      for (const [at, [table, name]] of columns.entries()) row[table][name] = values[at];
      take(row.auc_2g, "subscriber_id");
      yield entryOf(Number(row.subscriber.id), row, read, ignore);
    }
  } finally {
    db.abandon();
  }
}
