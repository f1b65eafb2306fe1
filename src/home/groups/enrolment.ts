import type { Env } from "../../core/env.ts";
import { hasCode, MusterError } from "../../core/errors.ts";
import { akaFunctions } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { prf } from "../../crypto/hash.ts";
import { seal, unseal } from "../../crypto/seal.ts";
import type { EpsVector } from "../../crypto/vector.ts";
import { protocolNumbered } from "../../protocols/registry.ts";
import {
  ANSWER_CONTEXT,
  answerKey,
  challengeTag,
  proofMac,
  resyncTag,
  rootOf,
} from "../../protocols/shared/enrolment/keys.ts";
import {
  type Beginning,
  type Begun,
  Cause,
  type Claim,
  claim as claimField,
  enrolled,
  type Finishing,
  IN_CLEAR,
  MAX_PROOFS,
  type Proof,
  type Result,
} from "../../protocols/shared/enrolment/messages.ts";
import { encodeState } from "../../protocols/shared/enrolment/state.ts";
import { allowsNetwork, type Group, type Member, rootSecondsOf } from "../../protocols/shared/group.ts";
import { CHALLENGE_MS } from "../../store/roots.ts";
import type { Store } from "../../store/store.ts";
import { Happened } from "../../subscription/events.ts";
import { octets, pack, struct, u48, unpack } from "../../wire/fields.ts";
import type { Auc } from "../authentication.ts";
import { requireAllowed, requireGroup } from "../policy.ts";
import { SuciKeys } from "../suci-keys.ts";
import type { Asker } from "./stock.ts";
import type { GroupViews } from "./views.ts";

const cookie = struct({ claim: claimField, rand: octets(16), autn: octets(16), at: u48 });
const cookieKey = ({ secret }: Group): Buffer => prf(secret, "enrolment cookie");

type Proved = { member: Member; root: Buffer };

/** Home's half of enrolment. CK and IK of its challenges go into the root and nowhere else. */
export class Enrolments {
  readonly #store: Store;
  readonly #env: Env;
  readonly #auc: Auc;
  readonly #views: GroupViews;
  readonly #keys: SuciKeys;

  constructor({ store, env, auc }: { store: Store; env: Env; auc: Auc }, views: GroupViews) {
    this.#store = store;
    this.#env = env;
    this.#auc = auc;
    this.#views = views;
    this.#keys = new SuciKeys(store, env);
  }

  async begin(request: Beginning, { snId, node }: Asker): Promise<Begun> {
    const { protocol: id, resync } = request;
    const claim = await this.#claimIn(request);
    if (!claim) return { cause: Cause.homeKey };
    const { imsi } = claim;
    const subscriber = await this.#store.subscriber(imsi);
    const refuse = (cause: number, code: number, detail?: string): Begun => {
      this.#auc.history.note(imsi, code, node.host, 1, 0, detail);
      return { cause };
    };
    if (!subscriber?.enabled) return refuse(Cause.unknown, Happened.absent);
    const group = subscriber.group && (await this.#store.group(subscriber.group.gid));
    if (!group) return refuse(Cause.noGroup, Happened.noGroup);
    const protocol = protocolNumbered(id);
    if (!protocol?.home || !group.policy.protocols.includes(protocol.name)) {
      return refuse(
        Cause.protocol,
        Happened.notAllowed,
        `the group's policy does not allow ${protocol?.name ?? "that protocol"}`,
      );
    }
    if (!allowsNetwork(group.policy, node.plmn)) {
      return refuse(
        Cause.network,
        Happened.notAllowed,
        `the group's policy does not allow the serving network ${node.plmn}`,
      );
    }
    if (resync && !equal(resync.tag, resyncTag(claim, resync.rand, resync.auts))) return { cause: Cause.proof };
    // An EPS vector has the separation bit. Its XRES and K_ASME are thrown away.
    const { vectors } = await this.#auc.vectors({ imsi, snId, originHost: node.host, count: 1, resync });
    const { rand, autn } = vectors[0] as EpsVector;
    this.#auc.history.note(imsi, Happened.vector, node.host);
    const plain = pack(cookie, { claim, rand, autn, at: Math.floor(this.#env.now()) });
    const sealed = seal(cookieKey(group), this.#env.random(12), plain, protocol.name);
    return { challenge: { gid: group.gid, cookie: sealed, rand, autn, tag: challengeTag(claim, id, { rand, autn }) } };
  }

  async finish({ gid, protocol: id, proofs }: Finishing, asking: Asker): Promise<{ results: Result[] }> {
    const protocol = protocolNumbered(id);
    if (!protocol?.home || proofs.length > MAX_PROOFS) {
      throw new MusterError("malformed", `enrolment takes up to ${MAX_PROOFS} proofs, for a group protocol`);
    }
    const before = await requireGroup(this.#store, gid);
    requireAllowed(before, protocol, asking.node.plmn);
    const outcomes = await Promise.all(proofs.map((proof) => this.#take(before, id, protocol.name, proof)));
    const members = outcomes.flatMap((outcome) => (typeof outcome === "number" ? [] : outcome.member));
    const group = await requireGroup(this.#store, gid);
    if (members.length > 0) asking.stamp = { gid, revision: group.revision };
    for (const { imsi } of members) this.#auc.history.note(imsi, Happened.proved, asking.node.host);
    members.sort((a, b) => a.slot - b.slot);
    const states = members.length > 0 ? await protocol.home.provision(this.#views.of(group, protocol), members) : [];
    const results = outcomes.map((outcome): Result => {
      if (typeof outcome === "number") return { cause: outcome };
      const { member, root } = outcome;
      const state = encodeState(protocol, states[members.indexOf(member)]);
      const plain = pack(enrolled, { gid, slot: member.slot, seconds: rootSecondsOf(before.policy), state });
      return { sealed: seal(answerKey(root), this.#env.random(12), plain, ANSWER_CONTEXT) };
    });
    return { results };
  }

  /** Puts the root in place of the old one if the device has proved it. Otherwise gives the cause. */
  async #take(group: Group, id: number, name: string, proof: Proof): Promise<Proved | number> {
    const opened = unseal(cookieKey(group), proof.cookie, name);
    if (!opened) return Cause.proof;
    const { claim, at, ...challenge } = unpack(cookie, opened);
    if (Math.abs(this.#env.now() - at) > CHALLENGE_MS) return Cause.stale;
    const { imsi, hasK } = claim;
    const { gid, policy } = group;
    const subscriber = await this.#store.subscriber(imsi);
    if (!subscriber?.enabled || subscriber.group?.gid !== gid) return Cause.stale;
    const { key, sqn } = subscriber;
    const root = rootOf(akaFunctions(key).f2345(challenge.rand), claim, challenge);
    if (!equal(proof.mac, proofMac(root, id, claim))) return Cause.proof;
    const kept = hasK ? undefined : root;
    const until = at + rootSecondsOf(policy) * 1000;
    if (!(await this.#store.takeRoot({ imsi, gid, key, root: kept, challengedAt: at, until }))) return Cause.stale;
    return { root, member: { imsi, slot: subscriber.group.slot, sqn, key: { ...key, root: kept } } };
  }

  async #claimIn({ keyId, claim }: Beginning): Promise<Claim | undefined> {
    const plain = keyId === IN_CLEAR ? claim : (await this.#keys.find("A", keyId))?.reveal(claim);
    try {
      return plain && unpack(claimField, plain);
    } catch (error) {
      if (hasCode(error, "malformed")) return undefined;
      throw error;
    }
  }
}
