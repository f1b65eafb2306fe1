import { credentialsOf } from "../../src/home/groups/provision.ts";
import { labImsi } from "../../src/lab/population.ts";
import { defaultPolicy } from "../../src/protocols/shared/policy.ts";
import { PLMNS } from "./network.ts";

/** The group that each subscriber starts in. */
export const FIRST_GROUPS = [0, 0, 0, 1, undefined];

/** Makes each change in the store, and keeps its own account of who is in. That account is the model. */
export class Operator {
  groups = [];
  subscribers = [];
  #env;
  #store;
  #protocols;

  constructor(env, store, protocol) {
    this.#env = env;
    this.#store = store;
    this.#protocols = ["eps-aka", protocol];
  }

  async open() {
    for (const name of ["first", "second"]) {
      const policy = { ...defaultPolicy(), protocols: this.#protocols, prefetch: 2 };
      this.groups.push({ gid: (await this.#store.createGroup(name, policy)).gid, policy });
    }
    for (const [who, group] of FIRST_GROUPS.entries()) {
      this.subscribers.push({ imsi: labImsi(who), sims: [] });
      await this.newKey({ who });
      await this.regroup({ who, group });
    }
    await this.provision();
    for (const subscriber of this.subscribers) subscriber.touched = false;
  }

  /** Whether this SIM may be served there, under that protocol. */
  admits(sim, place, protocol) {
    const { exists, enabled, sims, group } = sim.owner;
    if (!exists || !enabled || sim !== sims.at(-1)) return false;
    if (protocol !== "eps-aka" && (!group || sim.credentials.group?.gid !== group.gid)) return false;
    const { protocols = [protocol], servingNetworks = [] } = group?.policy ?? {};
    return protocols.includes(protocol) && (servingNetworks.length === 0 || servingNetworks.includes(PLMNS[place]));
  }

  /** Gives new members, and members with a new SIM, their credentials. */
  async provision() {
    for (const group of this.groups) {
      const waiting = this.subscribers.filter((each) => each.group === group && each.enabled && !each.provisioned);
      if (waiting.length === 0) continue;
      const stored = await this.#store.group(group.gid);
      const open = { ...stored, policy: { ...stored.policy, protocols: this.#protocols } };
      for await (const credentials of credentialsOf(this.#store, open, { env: this.#env })) {
        const subscriber = waiting.find(({ imsi }) => imsi === credentials.imsi);
        if (!subscriber) continue;
        const sim = subscriber.sims.at(-1);
        sim.leave?.();
        sim.credentials = { ...credentials, sqnArray: sim.credentials.sqnArray };
        subscriber.provisioned = true;
      }
    }
  }

  async newKey({ who }) {
    const owner = this.subscribers[who];
    const key = { algorithm: "milenage", k: this.#env.random(16), opc: this.#env.random(16) };
    owner.sims.push({ owner, credentials: { imsi: owner.imsi, key, sqnArray: [], protocols: {} } });
    Object.assign(owner, { provisioned: false, touched: true });
    await this.importAgain({ who });
  }

  /** With the key that it had last. It brings back a subscriber that was removed. */
  async importAgain({ who }) {
    const subscriber = this.subscribers[who];
    const { imsi, key } = subscriber.sims.at(-1).credentials;
    await this.#store.putSubscribers([{ imsi, key, amf: 0x8000, sqn: 0 }]);
    if (!subscriber.exists) Object.assign(subscriber, { exists: true, enabled: true });
  }

  disable({ who }) {
    return this.#change(who, { enabled: false, touched: true }, (imsi) => this.#store.setEnabled(imsi, false));
  }

  enable({ who }) {
    return this.#change(who, { enabled: true }, (imsi) => this.#store.setEnabled(imsi, true));
  }

  remove({ who }) {
    const gone = { exists: false, group: undefined, profile: undefined, touched: true };
    return this.#change(who, gone, (imsi) => this.#store.removeSubscriber(imsi));
  }

  ownProfile({ who, profile }) {
    return this.#change(who, { profile }, (imsi) => this.#store.setProfile(imsi, profile));
  }

  async regroup({ who, group }) {
    const [from, to] = [this.subscribers[who].group, this.groups[group]];
    if (from === to) return;
    await this.#change(who, { group: to, provisioned: false, touched: true }, async (imsi) => {
      if (from) await this.#store.removeMembers(from.gid, { imsis: [imsi] });
      if (to) await this.#store.addMembers(to.gid, { imsis: [imsi] });
    });
  }

  rekey({ group }) {
    return this.#store.rekeyGroup(this.groups[group].gid);
  }

  groupProfile({ group, profile }) {
    return this.#setPolicy(group, { profile });
  }

  prefetch({ group, count }) {
    const { protocols } = this.groups[group].policy;
    return this.#setPolicy(group, { prefetch: protocols.includes("eps-aka") ? count : 0 });
  }

  barNetwork({ group, place }) {
    const servingNetworks = place ? Object.values(PLMNS).filter((plmn) => plmn !== PLMNS[place]) : [];
    return this.#setPolicy(group, { servingNetworks }, true);
  }

  barProtocol({ group, which }) {
    const protocols = this.#protocols.filter((_, at) => which !== ["standard", "group"][at]);
    return this.#setPolicy(group, { protocols, prefetch: which === "standard" ? 0 : 2 }, true);
  }

  tighten({ group, on }) {
    const settings = { "lease-aka": { x25519: on }, "lease2-aka": { maxJump: on ? 100 : 400 } };
    return this.#setPolicy(group, { settings, grantSeconds: on ? 7200 : 86_400 }, true);
  }

  #setPolicy(at, change, touches = false) {
    const group = this.groups[at];
    group.policy = { ...group.policy, ...change };
    for (const each of this.subscribers) each.touched ||= touches && each.group === group;
    return this.#store.setPolicy(group.gid, group.policy);
  }

  async #change(who, change, inStore) {
    const subscriber = this.subscribers[who];
    if (!subscriber.exists) return;
    await inStore(subscriber.imsi);
    Object.assign(subscriber, change);
  }
}
