import { MusterError } from "../../core/errors.ts";
import type { Protocol } from "../../protocols/protocol.ts";
import type { Unrepaired } from "../../protocols/registry.ts";
import { allRepairs } from "../run.ts";
import { World } from "../world.ts";
import type { Attack, Finding, Playbook } from "./attack.ts";
import { generalAttacks } from "./general.ts";
import { crtPlaybook } from "./playbooks/crt-aka.ts";
import { epsPlaybook } from "./playbooks/eps-aka.ts";
import { gslPlaybook } from "./playbooks/gsl-aka.ts";
import { leasePlaybook } from "./playbooks/lease-aka.ts";
import { lease2Playbook } from "./playbooks/lease2-aka.ts";
import { rbPlaybook } from "./playbooks/rb-aka.ts";
import { sePlaybook } from "./playbooks/se-aka.ts";
import { treePlaybook } from "./playbooks/tree-aka.ts";
import { type Line, Stage } from "./stage.ts";

const PLAYBOOKS: Record<string, Playbook> = {
  "eps-aka": epsPlaybook,
  "tree-aka": treePlaybook,
  "crt-aka": crtPlaybook,
  "se-aka": sePlaybook,
  "gsl-aka": gslPlaybook,
  "rb-aka": rbPlaybook,
  "lease-aka": leasePlaybook,
  "lease2-aka": lease2Playbook,
};

export type Verdict = "broken" | "holds" | "does-not-apply";

export interface AuditRow extends Omit<Attack, "tactics" | "doesNotApply"> {
  protocol: string;
  asPublished: Verdict;
  repaired: Verdict;
  evidence: { asPublished: string; repaired: string };
}

export interface Outcome extends Finding {
  /** One for each tactic, or only for the one that succeeded. */
  accounts: Line[][];
}

export function attacksOn({ name }: Protocol): Attack[] {
  const playbook = PLAYBOOKS[name];
  if (!playbook) throw new MusterError("not-found", `the audit has no playbook for ${name}`);
  return [...generalAttacks(playbook), ...(playbook.attacks ?? [])];
}

export async function runAttack(
  protocol: Protocol,
  attack: Attack,
  unrepaired: Unrepaired,
  seed: number,
  effort: number = 1,
): Promise<Outcome> {
  if (attack.doesNotApply) return { broken: false, evidence: attack.doesNotApply, accounts: [] };
  const evidence = new Set<string>();
  const accounts: Line[][] = [];
  for (const { run, ...options } of attack.tactics) {
    const world = await World.open({ ...options, protocol, unrepaired, seed });
    try {
      const stage = new Stage(world, unrepaired, { seed, effort });
      const finding = await run(stage);
      if (finding.broken) return { ...finding, accounts: [stage.account] };
      evidence.add(finding.evidence);
      accounts.push(stage.account);
    } finally {
      await world.close();
    }
  }
  return { broken: false, evidence: [...evidence].join(" "), accounts };
}

export async function audit(
  chosen: readonly Protocol[],
  seed: number,
  onProgress?: (done: number, total: number) => void,
  { effort = 1, without = new Set() }: { effort?: number; without?: Unrepaired } = {},
): Promise<AuditRow[]> {
  const jobs = chosen.flatMap((protocol) => attacksOn(protocol).map((attack) => ({ protocol, attack })));
  const rows: AuditRow[] = [];
  for (const { protocol, attack } of jobs) {
    const verdict = ({ broken }: Finding): Verdict =>
      attack.doesNotApply ? "does-not-apply" : broken ? "broken" : "holds";
    const repairs = allRepairs(protocol);
    const repaired = await runAttack(protocol, attack, without, seed, effort);
    const published = repairs.size > 0 ? await runAttack(protocol, attack, repairs, seed, effort) : repaired;
    const { weakness, title, adversary } = attack;
    rows.push({
      ...{
        protocol: protocol.name,
        weakness,
        asPublished: verdict(published),
        repaired: verdict(repaired),
        title,
        adversary,
      },
      evidence: { asPublished: published.evidence, repaired: repaired.evidence },
    });
    onProgress?.(rows.length, jobs.length);
  }
  return rows;
}
