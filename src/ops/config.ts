import { isUtf8 } from "node:buffer";
import { readFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { isNode, LineCounter, parseDocument } from "yaml";
import { type ZodType, z } from "zod";
import { MusterError, messageOf } from "../core/errors.ts";

const MAX_BYTES = 4 << 20;

export interface ConfigFile {
  /** A path, which is relative to the file's folder. */
  path: ZodType<string>;
  read<T>(schema: ZodType<T>): T;
}

function decode(bytes: Buffer): string {
  const mark = bytes.subarray(0, 2).toString("hex");
  if (mark === "fffe") return bytes.toString("utf16le", 2);
  if (mark === "feff" && bytes.length % 2 === 0) return bytes.swap16().toString("utf16le", 2);
  if (!isUtf8(bytes)) throw new Error("it is not UTF-8; save it in that encoding");
  return bytes.toString().replace(/^\uFEFF/, "");
}

function textOf(file: string): string {
  if (file === "") throw new MusterError("invalid-argument", "the name of the configuration file is empty");
  try {
    const bytes = readFileSync(file);
    if (bytes.length > MAX_BYTES) throw new Error(`it is over ${MAX_BYTES} bytes`);
    const text = decode(bytes);
    if (text.includes("\0"))
      throw new Error("it looks like UTF-32, or UTF-16 without a byte order mark; save it as UTF-8");
    if (text.trim() === "") throw new Error("it is empty");
    return text.replace(/\r(?!\n)/g, "\n");
  } catch (error) {
    throw new MusterError("invalid-argument", `cannot read ${file}: ${messageOf(error)}`);
  }
}

/** A YAML file. Every scalar is read as text, so that a PLMN keeps its leading zeros; the schema converts the rest. */
export function configFile(file: string): ConfigFile {
  const lineCounter = new LineCounter();
  // Plain messages do not quote the line, which may hold a password.
  const document = parseDocument(textOf(file), { schema: "failsafe", lineCounter, prettyErrors: false });
  const fault = (offset: number | undefined, message: string): string =>
    `${file}${offset === undefined ? "" : `, line ${lineCounter.linePos(offset).line}`}: ${message}`;

  function offsetOf(path: PropertyKey[]): number | undefined {
    if (path.length === 0) return undefined;
    const node = document.getIn(path, true);
    return isNode(node) ? node.range?.[0] : offsetOf(path.slice(0, -1));
  }

  return {
    path: z
      .string()
      .min(1)
      .transform((path) => (path.includes("://") ? path : resolve(dirname(file), path))),
    read<T>(schema: ZodType<T>): T {
      const [error] = document.errors;
      if (error) throw new MusterError("invalid-argument", fault(error.pos[0], error.message));
      const result = schema.safeParse(document.toJS() || {});
      if (result.success) return result.data;
      const faults = result.error.issues.map((issue) => {
        const unknown = issue.code === "unrecognized_keys" ? issue.keys.slice(0, 1) : [];
        const path = [...issue.path, ...unknown];
        return fault(
          offsetOf(path),
          `${path.join(".") || "the file"}: ${unknown.length > 0 ? "no such setting" : issue.message}`,
        );
      });
      throw new MusterError("invalid-argument", faults.join("; "));
    },
  };
}
