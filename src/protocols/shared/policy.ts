import { z } from "zod";
import { MusterError } from "../../core/errors.ts";
import { parseProfile, profileSchema } from "../../subscription/profile.ts";
import type { Protocol } from "../protocol.ts";
import { protocolNamed, protocolNames, protocols, standardProtocol } from "../registry.ts";
import { type Policy, rootSecondsOf, type Setting } from "./group.ts";
import { MAX_PREFETCH } from "./stock.ts";

const DAY = 86_400;
const MAX_GRANT_SECONDS = 366 * DAY;
const MAX_ROOT_SECONDS = 3660 * DAY;

/** The form alone; `checkPolicy` looks at the values. */
export const policySchema = z.strictObject({
  protocols: z.array(z.string()),
  servingNetworks: z.array(z.string()).describe("PLMNs; empty for any"),
  grantSeconds: z.int(),
  prefetch: z.int().optional().describe("The vectors that an edge may hold for each member"),
  rootSeconds: z.int().optional().describe("How long the root of an enrolled card lasts; 90 days by default"),
  settings: z.record(z.string(), z.record(z.string(), z.union([z.number(), z.boolean(), z.string()]))),
  profile: profileSchema.optional(),
});

export function defaultPolicy(): Policy {
  return { protocols: [...protocolNames], servingNetworks: [], grantSeconds: DAY, settings: {} };
}

/** Zod compiles each new schema, which costs far more than using it. */
const strictSettings = new WeakMap<Protocol, Protocol["settings"]>();

/** A protocol's settings under a policy, with the defaults filled in. */
export function settingsOf(policy: Policy, protocol: Protocol): Record<string, Setting> {
  const schema = strictSettings.get(protocol) ?? protocol.settings.strict();
  strictSettings.set(protocol, schema);
  const result = schema.safeParse(policy.settings[protocol.name] ?? {});
  if (result.success) return result.data as Record<string, Setting>;
  const causes = result.error.issues.map((issue) => `${[protocol.name, ...issue.path].join(".")}: ${issue.message}`);
  throw new MusterError("invalid-argument", causes.join("; "));
}

export function checkPolicy(policy: Policy): Policy {
  const names = policy.protocols.includes("all") ? protocolNames : policy.protocols;
  if (names.length === 0) throw new MusterError("invalid-argument", "a policy needs at least one protocol");
  for (const name of [...names, ...Object.keys(policy.settings)]) settingsOf(policy, protocolNamed(name));
  for (const plmn of policy.servingNetworks) {
    if (!/^\d{5,6}$/.test(plmn)) {
      throw new MusterError("invalid-argument", `"${plmn}" is not a PLMN; write its MCC and MNC, such as 00101`);
    }
  }
  const seconds = policy.grantSeconds;
  if (!Number.isInteger(seconds) || seconds < 1 || seconds > MAX_GRANT_SECONDS) {
    throw new MusterError("invalid-argument", `a grant lasts from 1 to ${MAX_GRANT_SECONDS} seconds`);
  }
  const rootSeconds = rootSecondsOf(policy);
  if (!Number.isInteger(rootSeconds) || rootSeconds < 1 || rootSeconds > MAX_ROOT_SECONDS) {
    throw new MusterError("invalid-argument", `an enrolment lasts from 1 to ${MAX_ROOT_SECONDS} seconds`);
  }
  const { prefetch = 0 } = policy;
  if (!Number.isInteger(prefetch) || prefetch < 0 || prefetch > MAX_PREFETCH) {
    throw new MusterError("invalid-argument", `an edge may prefetch from 0 to ${MAX_PREFETCH} vectors a device`);
  }
  if (prefetch > 0 && !names.includes(standardProtocol.name)) {
    throw new MusterError("invalid-argument", `prefetching needs ${standardProtocol.name} among the protocols`);
  }
  if (policy.profile) parseProfile(policy.profile);
  return { ...policy, protocols: [...new Set(names)] };
}

/** The protocols whose grants under the first policy must not be used under the second. */
export function tightenedProtocols(before: Policy, after: Policy): string[] {
  const shorter = after.grantSeconds < before.grantSeconds;
  return protocols
    .filter((protocol) => shorter || protocol.tightens?.(settingsOf(before, protocol), settingsOf(after, protocol)))
    .map(({ name }) => name);
}

export const withdrawnByRekey = (): string[] => protocols.filter((each) => each.rekeyWithdraws).map(({ name }) => name);

function parseSetting(text: string): Setting {
  if (text === "true" || text === "false") return text === "true";
  return /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : text;
}

/** Applies assignments such as `tree-aka.depth=3`. */
export function withSettings(policy: Policy, assignments: readonly string[]): Policy {
  const settings = structuredClone(policy.settings);
  for (const assignment of assignments) {
    const [, protocol, name, value] = /^([\w-]+)\.([a-zA-Z]\w*)=(.+)$/.exec(assignment) ?? [];
    if (!protocol || !name || !value) {
      throw new MusterError("invalid-argument", `"${assignment}" is not of the form protocol.setting=value`);
    }
    settings[protocolNamed(protocol).name] = { ...settings[protocol], [name]: parseSetting(value) };
  }
  return checkPolicy({ ...policy, settings });
}

/** The settings of every protocol that the policy allows and that has any. */
export function effectiveSettings(policy: Policy): Policy["settings"] {
  const entries = policy.protocols.map((name) => [name, settingsOf(policy, protocolNamed(name))] as const);
  return Object.fromEntries(entries.filter(([, settings]) => Object.keys(settings).length > 0));
}

export function describeSettings(): string {
  return protocols
    .flatMap((protocol) =>
      Object.entries(settingsOf(defaultPolicy(), protocol)).map(
        ([name, value]) =>
          `  ${`${protocol.name}.${name}=${value}`.padEnd(30)} ${protocol.settings.shape[name]?.description}`,
      ),
    )
    .join("\n");
}
