import type { Command } from "commander";
import { type Policy, rootSecondsOf } from "../protocols/shared/group.ts";
import { checkPolicy, describeSettings, effectiveSettings, withSettings } from "../protocols/shared/policy.ts";
import { MAX_PREFETCH } from "../protocols/shared/stock.ts";
import { integer, list, plmn } from "./options.ts";

export interface PolicyOptions {
  protocol?: string[];
  servingNetworks?: string[];
  grantSeconds?: number;
  rootSeconds?: number;
  prefetch?: number;
  set?: string[];
}

function servingNetworks(text: string): string[] {
  return text === "any" ? [] : list(text).map(plmn);
}

export function withPolicyOptions(command: Command): Command {
  return command
    .option("--protocol <names>", "the protocols that members may use, with commas between them", list)
    .option("--serving-networks <plmns>", 'the PLMNs that may serve the group, or "any"', servingNetworks)
    .option("--grant-seconds <n>", "how long a grant lasts", integer(1))
    .option("--root-seconds <n>", "how long the enrolment of a SIM card lasts", integer(1))
    .option("--prefetch <n>", "the vectors that an edge may hold for each member; 0 for none", integer(0, MAX_PREFETCH))
    .option("--set <protocol.setting=value...>", "change a protocol's settings")
    .addHelpText("after", () => `\nSettings:\n${describeSettings()}`);
}

export function changesPolicy({
  protocol,
  servingNetworks,
  grantSeconds,
  rootSeconds,
  prefetch,
  set,
}: PolicyOptions): boolean {
  return (protocol ?? servingNetworks ?? grantSeconds ?? rootSeconds ?? prefetch ?? set) !== undefined;
}

export function changedPolicy(policy: Policy, options: PolicyOptions): Policy {
  const changed = {
    ...policy,
    protocols: options.protocol ?? policy.protocols,
    servingNetworks: options.servingNetworks ?? policy.servingNetworks,
    grantSeconds: options.grantSeconds ?? policy.grantSeconds,
    rootSeconds: options.rootSeconds ?? policy.rootSeconds,
    prefetch: (options.prefetch ?? policy.prefetch) || undefined,
  };
  return checkPolicy(withSettings(changed, options.set ?? []));
}

/** The policy with every default filled in. */
export function effectivePolicy(policy: Policy): Policy {
  return { ...policy, settings: effectiveSettings(policy) };
}

export function policyRows(policy: Policy): [string, string][] {
  return [
    ["Protocols", policy.protocols.join(", ")],
    ["Serving networks", policy.servingNetworks.join(", ") || "any"],
    ["Grant seconds", String(policy.grantSeconds)],
    ["Root seconds", String(rootSecondsOf(policy))],
    ["Edge prefetch", String(policy.prefetch ?? 0)],
    ...Object.entries(effectiveSettings(policy)).flatMap(([protocol, settings]) =>
      Object.entries(settings).map(([name, value]): [string, string] => [`${protocol}.${name}`, String(value)]),
    ),
  ];
}
