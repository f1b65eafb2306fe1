import { MusterError } from "../core/errors.ts";
import type { Protocol } from "../protocols/protocol.ts";
import type { Group } from "../protocols/shared/group.ts";
import { allowsNetwork } from "../protocols/shared/group.ts";
import type { Store } from "../store/store.ts";

export async function requireGroup(store: Store, gid: number): Promise<Group> {
  const group = await store.group(gid);
  if (!group) throw new MusterError("unknown-group", `there is no group ${gid}`);
  return group;
}

export async function groupNamed(store: Store, name: string): Promise<Group> {
  const group = await store.group(name);
  if (!group) throw new MusterError("unknown-group", `there is no group "${name}"`);
  return group;
}

export function requireRoaming({ policy }: Pick<Group, "policy">, plmn: string): void {
  if (!allowsNetwork(policy, plmn)) {
    throw new MusterError("not-allowed", `the group's policy does not allow the serving network ${plmn}`);
  }
}

export function requireAllowed(group: Pick<Group, "policy">, protocol: Protocol, plmn?: string): void {
  if (!group.policy.protocols.includes(protocol.name)) {
    throw new MusterError("not-allowed", `the group's policy does not allow ${protocol.name}`);
  }
  if (plmn !== undefined) requireRoaming(group, plmn);
}
