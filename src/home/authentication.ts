import type { Env } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import type { SubscriberKey } from "../crypto/algorithm.ts";
import { equal } from "../crypto/bytes.ts";
import {
  AMF_SEPARATION_BIT,
  drawEpsVector,
  type EpsVector,
  makeQuintet,
  openAuts,
  type Quintet,
  seqOf,
  sqnOf,
} from "../crypto/vector.ts";
import { make5gVector, makeDualVector, type Vector5g } from "../crypto/vector-5g.ts";
import type { Resync } from "../protocols/protocol.ts";
import { standardProtocol } from "../protocols/registry.ts";
import { allowsNetwork, type Policy } from "../protocols/shared/group.ts";
import type { Store } from "../store/store.ts";
import { Happened } from "../subscription/events.ts";
import type { Recorder } from "./history/recorder.ts";
import { requireAllowed } from "./policy.ts";

export interface VectorRequest {
  imsi: string;
  snId: Buffer;
  /** The serving node, which has an IND of its own. */
  originHost: string;
  /** Of E-UTRAN vectors. */
  count: number;
  quintets?: number;
  /** Gives each E-UTRAN vector the keys for this 5G network too. */
  snn?: string | undefined;
  resync?: Resync | undefined;
}

export interface Request5g extends Pick<VectorRequest, "imsi" | "originHost" | "resync"> {
  snn: string;
  /** The networks that `snn` may stand for. */
  plmns: readonly string[];
}

interface Vectors {
  /** Of the subscriber's group. */
  policy: Policy | undefined;
  vectors: EpsVector[];
  quintets: Quintet[];
}

export function unknownSubscriber(imsi: string): MusterError {
  return new MusterError("unknown-subscriber", `IMSI ${imsi} is unknown or disabled`);
}

/** The authentication centre (TS 33.102 clause 6.3.2). */
export class Auc {
  issued = 0;
  resyncs = 0;
  readonly history: Recorder;
  readonly #store: Store;
  readonly #env: Env;
  /** The store's count of changes, as it was last read. */
  #changes: number | undefined;
  /** Requests come in runs from one node, whose IND never changes. */
  #latest: { originHost: string; ind: number } | undefined;

  constructor(store: Store, env: Env, history: Recorder) {
    this.history = history;
    this.#store = store;
    this.#env = env;
  }

  /** Each vector's SQN is durable by the time this resolves. */
  vectors(request: VectorRequest): Promise<Vectors> {
    return this.#vectors(request, undefined);
  }

  /** For a node that runs the standard, which the group's policy must allow in that network. */
  standardVectors(request: VectorRequest, plmn: string): Promise<Vectors> {
    return this.#vectors(request, plmn);
  }

  async #vectors(request: VectorRequest, standardIn: string | undefined): Promise<Vectors> {
    const { imsi, snId, originHost, count, quintets: more = 0, resync, snn } = request;
    const ind = this.#latest?.originHost === originHost ? this.#latest.ind : await this.#indOf(originHost);
    const usimSeq = resync && (await this.#seqOfUsim(imsi, resync, originHost));
    const { random } = this.#env;
    const made = await this.#store.spendSeq(
      { imsi, count: count + more, usimSeq },
      ({ key, amf, policy, seq }): Vectors => {
        const vectors: EpsVector[] = [];
        const quintets: Quintet[] = [];
        while (vectors.length < count) {
          const sqn = sqnOf(seq++, ind);
          vectors.push(
            snn ? makeDualVector(key, random(16), sqn, amf, { snId, snn }) : drawEpsVector(key, random, sqn, amf, snId),
          );
        }
        // TS 33.102 annex H: the separation bit marks vectors that are for EPS alone.
        while (quintets.length < more)
          quintets.push(makeQuintet(key, random(16), sqnOf(seq++, ind), amf & ~AMF_SEPARATION_BIT));
        return { policy, vectors, quintets };
      },
    );
    if (!made) throw unknownSubscriber(imsi);
    this.issued += count + more;
    if (standardIn === undefined) return made;
    if (made.policy) requireAllowed({ policy: made.policy }, standardProtocol, standardIn);
    this.history.note(imsi, Happened.vector, originHost);
    return made;
  }

  /** From the same SQNs as the others. To a group's policy, 5G-AKA is the standard. */
  async vector5g({ imsi, originHost, resync, snn, plmns }: Request5g): Promise<Vector5g & { key: SubscriberKey }> {
    const ind = await this.#store.indOf(originHost);
    const usimSeq = resync && (await this.#seqOfUsim(imsi, resync, originHost));
    const made = await this.#store.spendSeq({ imsi, count: 1, usimSeq }, ({ key, amf, policy, seq }) =>
      Object.assign(make5gVector(key, this.#env.random(16), sqnOf(seq, ind), amf, snn), { key, policy }),
    );
    if (!made) throw unknownSubscriber(imsi);
    this.issued++;
    const { policy } = made;
    if (policy)
      requireAllowed({ policy }, standardProtocol, plmns.find((each) => allowsNetwork(policy, each)) ?? plmns[0]);
    return made;
  }

  /** To be taken before a vector is made, for `requireUnchanged`. */
  get mark(): number | undefined {
    return this.#changes;
  }

  /** Throws unless the subscriber is still in, under the key that a vector was made with. */
  async requireUnchanged(imsi: string, { k, opc }: SubscriberKey, mark: number | undefined): Promise<void> {
    const changes = await this.#store.changes();
    this.#changes = changes;
    // Nobody has changed, which costs far less to learn than this subscriber's key.
    if (changes === mark) return;
    const subscriber = await this.#store.subscriber(imsi);
    if (!subscriber?.enabled) throw unknownSubscriber(imsi);
    if (!equal(subscriber.key.k, k) || !equal(subscriber.key.opc, opc)) {
      throw new MusterError("authentication-failed", `the key of ${imsi} has been replaced since its challenge`);
    }
  }

  async #indOf(originHost: string): Promise<number> {
    const ind = await this.#store.indOf(originHost);
    this.#latest = { originHost, ind };
    return ind;
  }

  async #seqOfUsim(imsi: string, { rand, auts }: Resync, node: string): Promise<number> {
    const subscriber = await this.#store.subscriber(imsi);
    if (!subscriber?.enabled) throw unknownSubscriber(imsi);
    const sqnMs = openAuts(subscriber.key, rand, auts);
    if (sqnMs === undefined) {
      const error = new MusterError("authentication-failed", `MAC-S in the AUTS of ${imsi} is wrong`);
      throw this.history.refused(imsi, node, error, Happened.wrongResync);
    }
    this.history.note(imsi, Happened.resync, node);
    this.resyncs++;
    return seqOf(sqnMs);
  }
}
