import { type Env, systemEnv } from "../../core/env.ts";
import { sqnArrayAt } from "../../crypto/usim.ts";
import { protocolNamed, type Unrepaired } from "../../protocols/registry.ts";
import type { Credentials } from "../../protocols/shared/credentials.ts";
import type { Group } from "../../protocols/shared/group.ts";
import type { Store } from "../../store/store.ts";
import { requireAllowed } from "../policy.ts";
import { GroupViews } from "./views.ts";

const PAGE = 1000;

export interface ProvisionOptions {
  /** By default, all that the group's policy allows. */
  protocols?: readonly string[] | undefined;
  /** Home's public key, with which a device takes its place back from a card that has enrolled. */
  homeKey?: string;
  env?: Env;
  unrepaired?: Unrepaired | undefined;
}

/** What each member of a group needs to attach, in slot order. */
export async function* credentialsOf(
  store: Store,
  group: Group,
  { protocols = group.policy.protocols, homeKey, env = systemEnv, unrepaired }: ProvisionOptions = {},
): AsyncIterable<Credentials> {
  const chosen = protocols.map(protocolNamed);
  for (const protocol of chosen) requireAllowed(group, protocol);
  const views = new GroupViews(store, env, unrepaired);
  for (let from = 0; from < group.slots; from += PAGE) {
    const members = await store.members(group.gid, from, Math.min(from + PAGE, group.slots));
    // These credentials hold K, so their state is under the root that is derived from it.
    for (const { key } of members) if (key.root) delete key.root;
    const states: [string, unknown[]][] = [];
    for (const protocol of chosen) {
      states.push([protocol.name, (await protocol.home?.provision(views.of(group, protocol), members)) ?? []]);
    }
    for (const [index, { imsi, key, slot, sqn }] of members.entries()) {
      yield {
        imsi,
        key,
        // A USIM refuses an SQN that is too far ahead of its own, so it starts where home is.
        sqnArray: sqnArrayAt(sqn),
        group: { gid: group.gid, slot },
        ...(homeKey && { homeKey }),
        protocols: Object.fromEntries(states.map(([name, each]) => [name, each[index] ?? {}])),
      };
    }
  }
}
