import type { Env } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { type EpsVector, makeEpsVector, openAuts, seqOf, sqnOf } from "../crypto/vector.ts";
import type { Resync } from "../protocols/protocol.ts";
import type { Store, Subscriber } from "../store/store.ts";

export interface VectorRequest {
  imsi: string;
  snId: Buffer;
  /** The serving node, which has an IND of its own. */
  originHost: string;
  count: number;
  resync?: Resync | undefined;
}

export function unknownSubscriber(imsi: string): MusterError {
  return new MusterError("unknown-subscriber", `IMSI ${imsi} is unknown or disabled`);
}

/** The authentication centre (TS 33.102 clause 6.3.2). */
export class Auc {
  private readonly store: Store;
  private readonly env: Env;

  constructor(store: Store, env: Env) {
    this.store = store;
    this.env = env;
  }

  /** Each vector's SQN is durable by the time this resolves. */
  async vectors(request: VectorRequest): Promise<{ subscriber: Subscriber; vectors: EpsVector[] }> {
    const { imsi, snId, count, resync } = request;
    const ind = await this.store.indOf(request.originHost);
    const range = await this.store.spendSeq(imsi, count, resync && (await this.seqOfUsim(imsi, resync)));
    if (!range) throw unknownSubscriber(imsi);
    const { subscriber, seq } = range;
    const vectors = Array.from({ length: count }, (_, index) =>
      makeEpsVector(subscriber.key, this.env.random(16), sqnOf(seq + index, ind), subscriber.amf, snId),
    );
    return { subscriber, vectors };
  }

  private async seqOfUsim(imsi: string, { rand, auts }: Resync): Promise<number> {
    const subscriber = await this.store.subscriber(imsi);
    if (!subscriber?.enabled) throw unknownSubscriber(imsi);
    const sqnMs = openAuts(subscriber.key, rand, auts);
    if (sqnMs === undefined) throw new MusterError("authentication-failed", "MAC-S in AUTS is wrong");
    return seqOf(sqnMs);
  }
}
