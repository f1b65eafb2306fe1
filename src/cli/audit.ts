import { availableParallelism } from "node:os";
import { type Command, Option } from "commander";
import { MusterError } from "../core/errors.ts";
import type { AuditRow, Outcome } from "../lab/audit/audit.ts";
import { auditBeside } from "../lab/audit/beside.ts";
import { SIMULATION_START } from "../lab/clock.ts";
import { fieldsOf } from "../lab/decode.ts";
import { allRepairs } from "../lab/run.ts";
import { protocolNamed, protocolNames, protocols } from "../protocols/registry.ts";
import { examples, integer, list } from "./options.ts";
import { print, printJson, table } from "./output.ts";
import { progress } from "./progress.ts";

interface AuditOptions {
  protocol?: string[];
  trace?: string;
  fields?: boolean;
  seed: number;
  effort: number;
  without?: string[];
  json?: boolean;
}

function describe(rows: readonly AuditRow[], ours: string): string {
  const cells = rows.map(({ protocol, weakness, asPublished, repaired }) => [
    protocol,
    weakness,
    asPublished,
    repaired,
  ]);
  const stays = rows.filter(({ repaired }) => repaired === "broken");
  return [
    table(["Protocol", "Weakness", "As published", ours], cells),
    `What stays broken ${ours.charAt(0).toLowerCase()}${ours.slice(1)}:`,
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

function repairsNamed(names: readonly string[]): Set<string> {
  for (const name of names) {
    const protocol = protocolNamed(name.split("/")[0] as string);
    const known = allRepairs(protocol);
    if (known.has(name)) continue;
    const choice = known.size > 0 ? `choose from ${[...known].join(", ")}` : `${protocol.name} has none`;
    throw new MusterError("invalid-argument", `there is no repair "${name}"; ${choice}`);
  }
  return new Set(names);
}

async function run(options: AuditOptions): Promise<void> {
  const { protocol: names, trace, fields = false, seed, effort, json } = options;
  const without = repairsNamed(options.without ?? []);
  const ours = without.size > 0 ? "With those repairs off" : "In Muster";
  const { attacksOn, audit, runAttack } = await import("../lab/audit/audit.ts");
  if (trace === undefined) {
    const chosen = !names || names.includes("all") ? protocols : names.map(protocolNamed);
    const shown = progress("attacking", chosen.flatMap(attacksOn).length);
    let done = 0;
    const onAttack = (): void => shown.update(++done);
    const processes = Math.min(availableParallelism(), chosen.length);
    const work =
      processes > 1
        ? auditBeside(chosen, { processes, seed, effort, without: [...without], onAttack })
        : audit(chosen, seed, onAttack, { effort, without });
    const rows = await work.finally(() => shown.stop());
    return json ? printJson(rows) : print(describe(rows, ours));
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
  if (repairs.size > 0)
    lines.push(...tell("As published", await runAttack(protocol, attack, repairs, seed, effort), fields));
  lines.push(...tell(ours, await runAttack(protocol, attack, without, seed, effort), fields));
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
    .option("--effort <n>", "search that many times longer", integer(1), 1)
    .option("--without <protocol/repair,...>", "turn these of Muster's repairs off", list)
    .option("--json", "print the verdicts as JSON")
    .action(run);
  examples(command, [
    "muster audit",
    "muster audit --trace rb-aka/reflection --fields",
    "muster audit --protocol lease2-aka --effort 20",
    "muster audit --trace gsl-aka/active-tracking --without gsl-aka/concealed-refresh",
  ]);
}
