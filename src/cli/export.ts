import { amfHex } from "../home/summary.ts";
import type { Subscriber } from "../store/store.ts";
import { usingStore } from "./database.ts";
import type { DbOptions } from "./options.ts";
import { jsonArray, writeAll } from "./output.ts";
import { counted } from "./progress.ts";

type ExportOptions = DbOptions & { format: "json" | "csv"; withKeys?: boolean; imsiPrefix?: string };

const AFTER_KEYS = [
  "amf",
  "sqn",
  "algorithm",
  "resBits",
  "iterations",
  "status",
  "group",
  "groupPolicy",
  "profileJson",
];

/** An apostrophe keeps a spreadsheet from taking a name for a formula, and the import takes it off. */
function cell(value: unknown): string {
  const text = typeof value === "object" ? JSON.stringify(value) : String(value ?? "").replace(/^['=+@-]/, "'$&");
  return /[",]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function exportAll({ format, withKeys, imsiPrefix, ...options }: ExportOptions): Promise<void> {
  return usingStore(options, async (store) => {
    const groups = new Map(
      (await store.groups()).map(({ gid, name, policy }) => [gid, { group: name, groupPolicy: policy }]),
    );
    const toJson = ({ imsi, key, amf, sqn, enabled, group, profile }: Subscriber): object => ({
      imsi,
      ...(withKeys && { k: key.k.toString("hex"), opc: key.opc.toString("hex") }),
      amf: amfHex(amf),
      sqn,
      ...(key.algorithm === "tuak" && { algorithm: key.algorithm, resBits: key.resBits, iterations: key.iterations }),
      ...(!enabled && { status: "disabled" }),
      ...(group && groups.get(group.gid)),
      profile,
    });
    async function* csv(all: AsyncIterable<Subscriber>): AsyncGenerator<string> {
      const columns = ["imsi", ...(withKeys ? ["k", "opc"] : []), ...AFTER_KEYS];
      yield `${columns.join(",")}\n`;
      for await (const subscriber of all) {
        const { key, profile: profileJson } = subscriber;
        const row: Record<string, unknown> = {
          algorithm: key.algorithm,
          status: "enabled",
          profileJson,
          ...toJson(subscriber),
        };
        yield `${columns.map((name) => cell(row[name])).join(",")}\n`;
      }
    }
    const stored = store.subscribers({ imsiPrefix });
    const all = process.stdout.isTTY ? stored : counted("Exporting subscribers", stored);
    return writeAll(format === "csv" ? csv(all) : jsonArray(all, toJson));
  });
}
