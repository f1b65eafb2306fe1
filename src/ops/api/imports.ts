import { type OpenAPIHono, z } from "@hono/zod-openapi";
import { MusterError } from "../../core/errors.ts";
import { importKeyFile, previewKeyFile } from "../../key-files/import.ts";
import { KeyFile, type KeyFileOptions } from "../../key-files/key-file.ts";
import type { Store } from "../../store/store.ts";
import { withoutKeys } from "../without-keys.ts";
import { addRoute, flag, imsi } from "./routes.ts";

export const IMPORT_PATH = "/v1/imports";
export const MAX_UPLOAD_BYTES = 32 << 20;
/** Few enough that a vector does not wait long behind one commit. */
const PAGE_ROWS = 256;
const SAMPLE_ROWS = 10;
const MAX_PROBLEMS = 100;

const names = z.string().transform((text) => text.split(","));
const query = z.strictObject({
  name: z.string().min(1).max(255).default("the file").describe("For messages"),
  dryRun: flag,
  skipBad: flag,
  columns: names.optional(),
  ignore: names.optional(),
  apn: z.string().optional(),
  opcIsOp: flag,
  sqnBase: z.enum(["hex", "decimal"]).optional(),
  shortImsis: flag,
  clearKeys: flag,
});

const row = z.object({
  imsi,
  change: z.enum(["added", "updated", "unchanged"]),
  newKey: z.boolean(),
  group: z.string().optional(),
  msisdn: z.string().optional(),
});
const outcome = z.object({
  format: z.string(),
  added: z.int(),
  updated: z.int(),
  unchanged: z.int(),
  newKeys: z.int().describe("Those of the updated whose keys are replaced"),
  disabled: z.int(),
  skipped: z.int(),
  repeats: z.int(),
  unused: z.array(z.string()).describe("The columns and fields that are not read"),
  warnings: z.array(z.string()),
  problems: z.array(z.string()).describe(`Why skipBad left rows out; the first ${MAX_PROBLEMS}`),
  sample: z.array(row).describe("The first rows"),
});
type Outcome = z.infer<typeof outcome>;

async function preview(store: Store, name: string, options: KeyFileOptions): Promise<Outcome> {
  const problems: string[] = [];
  const sample: Outcome["sample"] = [];
  let newKeys = 0;
  function onSkip(fault: string): void {
    if (problems.length < MAX_PROBLEMS) problems.push(withoutKeys(fault));
  }
  const summary = await previewKeyFile(new KeyFile(name, { ...options, onSkip }), store, {
    onCompared({ imsi, details }, change, newKey): void {
      if (newKey) newKeys++;
      if (sample.length === SAMPLE_ROWS) return;
      const group = details?.group && withoutKeys(details.group);
      sample.push({ imsi, change, newKey, group, msisdn: details?.profile?.msisdn });
    },
  });
  const { added = 0, changed: updated = 0, unchanged = 0 } = summary;
  const [unused, warnings] = [summary.unused.map(withoutKeys), summary.warnings.map(withoutKeys)];
  return { ...summary, added, updated, unchanged, newKeys, unused, warnings, problems, sample };
}

/** The file stays in memory, so no copy of its keys reaches the disk. */
export function addImportRoutes(app: OpenAPIHono): void {
  let running = false;
  addRoute(app, "POST /imports", {
    summary: `Import a key file of up to ${MAX_UPLOAD_BYTES >> 20} MiB, all of it or none`,
    query,
    headers: z.object({ "muster-op": z.string().optional().describe("OP, for rows that have neither OP nor OPc") }),
    upload: true,
    reply: outcome,
    async handle({ query: { name, dryRun, ...given }, request, store }): Promise<Outcome> {
      const content = Buffer.from(await request.arrayBuffer());
      if (running) throw new MusterError("busy", "another file is being imported; try again when it is done");
      running = true;
      try {
        const options = { ...given, content, op: request.headers.get("muster-op") ?? undefined };
        const result = await preview(store, name, options);
        if (!dryRun) await importKeyFile(new KeyFile(name, options), store, { pageRows: PAGE_ROWS });
        return result;
      } finally {
        running = false;
        content.fill(0);
      }
    },
  });
}
