import { S6A } from "../../wire/diameter/dictionary.ts";
import { GROUP_COMMAND, OPERATION_AVP, STAMP_AVP } from "../../wire/diameter/exchange.ts";
import type { Shape } from "../../wire/fields.ts";
import { vocabularies } from "../decode.ts";

const dashed = (text: string): string => text.replaceAll(" ", "-");

/** Wireshark has no type for most of our fields; the dissector takes those apart. */
function typeOf(shape: Shape): string {
  return shape.kind === "uint" && shape.bytes === 4 ? "Unsigned32" : "OctetString";
}

function avp(name: string, code: number, type: string, values: readonly string[] = []): string {
  return [
    `  <avp name="Muster-${name}" code="${code}" vendor-bit="must" vendor-id="Muster">`,
    `    <type type-name="${type}"/>`,
    ...values,
    "  </avp>",
  ].join("\n");
}

/** Our vendor, command and AVPs, in the form of Wireshark's `diameter/Custom.xml`. */
export function diameterDictionary(enterprise: number): string {
  const exchanges = vocabularies.flatMap((vocabulary) => vocabulary.exchanges);
  const operations = exchanges.map(({ name, operation }) => `    <enum name="${name}" code="${operation}"/>`);
  const avps = exchanges.flatMap((exchange) =>
    (["request", "answer"] as const).flatMap((side) =>
      exchange[side].avps.map(({ name, code, shape }) =>
        avp(`${dashed(exchange.name)}-${side}-${name}`, code, typeOf(shape)),
      ),
    ),
  );
  return `<!-- Written by \`muster wireshark\`. -->
<vendor vendor-id="Muster" code="${enterprise}" name="Muster"/>
<application id="${S6A}" name="3GPP S6a/S6d" uri="none">
  <command name="Muster-Group" code="${GROUP_COMMAND}" vendor-id="Muster"/>
${avp("Operation", OPERATION_AVP, "Enumerated", operations)}
${avp("Stamp", STAMP_AVP, "OctetString")}
${avps.join("\n")}
</application>
`;
}
