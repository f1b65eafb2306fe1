import { GROUP_COMMAND, OPERATION_AVP } from "../../wire/diameter/exchange.ts";
import type { Shape } from "../../wire/fields.ts";
import { GSMTAP_PORT } from "../../wire/gsmtap.ts";
import { Segment } from "../../wire/nas/segment.ts";
import { vocabularies } from "../decode.ts";
import { LUA_FIELDS, LUA_LINKS } from "./lua.ts";

/** A Lua table for one field, under its name in display filters. */
function define(shape: Shape, name: string, filter: string): string {
  if (shape.kind === "optional") return `optional(${define(shape.of, name, filter)})`;
  if (shape.kind === "list") return `list("${name}", ${define(shape.of, name, filter)})`;
  if (shape.kind === "struct") {
    const fields = Object.entries(shape.fields).map(([each, field]) => define(field, each, `${filter}.${each}`));
    return `struct("${name}", {${fields.join(", ")}})`;
  }
  const length = {
    uint: "bytes" in shape && shape.bytes,
    octets: "length" in shape && shape.length,
    flag: 1,
    imsi: 8,
    bytes: 0,
  };
  return `leaf("${shape.kind}", ${length[shape.kind]}, "${name}", "${filter}")`;
}

const filterOf = (...names: string[]): string => ["muster", ...names].join(".").replace(/[ -]/g, "_");

function* definitions(): Iterable<string> {
  for (const { name: protocol, messages, exchanges } of vocabularies) {
    for (const { key, name, shape } of messages) {
      yield `messages[0x${key.toString(16)}] = ${define(shape, `${protocol} ${name}`, filterOf(protocol, name))}`;
    }
    for (const exchange of exchanges) {
      yield `operations[${exchange.operation}] = "${exchange.name}"`;
      for (const side of ["request", "answer"] as const) {
        for (const { code, name, shape } of exchange[side].avps) {
          yield `avps[${code}] = ${define(shape, name, filterOf(exchange.name, side, name))}`;
        }
      }
    }
  }
}

/** A Wireshark plugin for our NAS messages and AVPs. */
export function luaDissector(enterprise: number): string {
  return `-- Written by \`muster wireshark\`.
local ENTERPRISE, GROUP_COMMAND, OPERATION_AVP = ${enterprise}, ${GROUP_COMMAND}, ${OPERATION_AVP}
local GSMTAP_PORT, SEGMENT = ${GSMTAP_PORT}, 0x${Segment.key.toString(16)}
${LUA_FIELDS}
${[...definitions()].join("\n")}
${LUA_LINKS}`;
}
