import { type Command, Option } from "commander";
import { MusterError } from "../core/errors.ts";
import type { AuditRow, Outcome } from "../lab/audit/audit.ts";
import { SIMULATION_START } from "../lab/clock.ts";
import { fieldsOf } from "../lab/decode.ts";
import { allRepairs } from "../lab/run.ts";
import { protocolNamed, protocolNames, protocols } from "../protocols/registry.ts";
import { examples, integer, list } from "./options.ts";
import { print, printJson, table } from "./output.ts";
import { type Progress, progress } from "./progress.ts";

interface AuditOptions {
  protocol?: string[];
  trace?: string;
  fields?: boolean;
  seed: number;
  json?: boolean;
}

function describe(rows: readonly AuditRow[]): string {
  const cells = rows.map(({ protocol, weakness, asPublished, repaired }) => [
    protocol,
    weakness,
    asPublished,
    repaired,
  ]);
  const stays = rows.filter(({ repaired }) => repaired === "broken");
  return [
    table(["Protocol", "Weakness", "As published", "In Muster"], cells),
    "What stays broken in Muster:",
    ...stays.map(({ protocol, weakness, evidence }) => `  ${protocol}/${weakness}: ${evidence.repaired}`),
    "",
    "What does not apply:",
    ...rows
      .filter(({ repaired }) => repaired === "does-not-apply")
      .map(({ protocol, weakness, evidence }) => `  ${protocol}/${weakness}: ${evidence.repaired}`),
    "",
    '"holds" means that these attacks failed; it is not a proof. See one with --trace PROTOCOL/WEAKNESS.',
  ].join("\n");
}

function* tell(heading: string, { broken, evidence, accounts }: Outcome, withFields: boolean): Iterable<string> {
  yield `\n== ${heading} ==`;
  for (const account of accounts) {
    yield "";
    for (const line of account) {
      const time = `${((line.at - SIMULATION_START) / 1000).toFixed(3).padStart(10)} s`;
      if ("note" in line) yield `${time}  * ${line.note}`;
      else {
        const ends = `${line.from} -> ${line.to}`.padEnd(30);
        yield `${time}  ${ends} ${line.message.type}, ${line.bytes} bytes${line.stopped ? " (stopped)" : ""}`;
        if (withFields) yield* fieldsOf(line.message).map(([name, value]) => `${" ".repeat(18)}${name} = ${value}`);
      }
    }
  }
  yield `\n${broken ? "Broken" : "Holds"}: ${evidence}`;
}

async function run({ protocol: names, trace, fields = false, seed, json }: AuditOptions): Promise<void> {
  const { attacksOn, audit, runAttack } = await import("../lab/audit/audit.ts");
  if (trace === undefined) {
    let shown: Progress | undefined;
    const chosen = !names || names.includes("all") ? protocols : names.map(protocolNamed);
    const rows = await audit(chosen, seed, (done, total): void => {
      shown ??= progress("attacking", total);
      shown.update(done);
    }).finally(() => shown?.stop());
    return json ? printJson(rows) : print(describe(rows));
  }
  const [name = "", weakness] = trace.split("/");
  const protocol = protocolNamed(name);
  const attacks = attacksOn(protocol);
  const attack = attacks.find((each) => each.weakness === weakness);
  if (!attack) {
    const known = attacks.map((each) => each.weakness).join(", ");
    throw new MusterError("invalid-argument", `write ${name}/WEAKNESS, with one of ${known}`);
  }
  if (attack.doesNotApply) return print(`${name}: ${attack.title}.\nDoes not apply: ${attack.doesNotApply}`);
  const lines = [
    `${name}: ${attack.title}.`,
    `Beyond the links, the adversary has: ${attack.adversary.toLowerCase()}.`,
  ];
  const repairs = allRepairs(protocol);
  if (repairs.size > 0) lines.push(...tell("As published", await runAttack(protocol, attack, repairs, seed), fields));
  lines.push(...tell("In Muster", await runAttack(protocol, attack, new Set(), seed), fields));
  await print(lines.join("\n"));
}

export function addAudit(program: Command): void {
  const command = program
    .command("audit")
    .description("attack each protocol in simulation, as published and as repaired")
    .option("--protocol <a,b|all>", `of ${protocolNames.join(", ")} (default: all)`, list)
    .addOption(
      new Option("--trace <protocol/weakness>", "print one attack message by message").conflicts(["json", "protocol"]),
    )
    .option("--fields", "with --trace, also each message's fields")
    .option("--seed <n>", "the same seed repeats the attacks", integer(0), 1)
    .option("--json", "print the verdicts as JSON")
    .action(run);
  examples(command, ["muster audit", "muster audit --trace rb-aka/reflection --fields"]);
}
