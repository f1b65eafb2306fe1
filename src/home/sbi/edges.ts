import type { Caller } from "../../access/caller.ts";
import type { Env } from "../../core/env.ts";
import { MusterError } from "../../core/errors.ts";
import {
  type Challenge,
  coreOf,
  type Entrusted,
  type Register,
  type Subscription,
} from "../../protocols/shared/edge-5g.ts";
import { featuresIn, OUR_FEATURES } from "../../s6a/location-update.ts";
import type { VectorSource } from "../../sbi/authentication.ts";
import { requireRadio } from "../../sbi/subscription-data.ts";
import type { Store } from "../../store/store.ts";
import { imeiIn } from "../../subscription/core-context.ts";
import type { Exchange } from "../../wire/diameter/exchange.ts";
import { plmnsNamed, readSupiOrSuci } from "../../wire/sbi/identities.ts";
import { toProblem } from "../../wire/sbi/problem.ts";
import type { Auc } from "../authentication.ts";
import type { Asker } from "../groups/stock.ts";
import type { Registrations } from "../registrations.ts";
import { SuciKeys } from "../suci-keys.ts";
import { homeProfiles } from "./registry.ts";
import { homeVectors } from "./vectors.ts";

type RequestOf<E extends Exchange> = ReturnType<E["request"]["decode"]>;
type AnswerOf<E extends Exchange> = Promise<ReturnType<E["answer"]["decode"]>>;

const json = (value: object): Buffer => Buffer.from(JSON.stringify(value));

/** A verdict on the request goes to the AMF as it is. Any other fault is answered as on Diameter. */
async function withVerdict<T>(work: () => Promise<T>): Promise<T | { problem: Buffer }> {
  try {
    return await work();
  } catch (error) {
    const { status, details } = toProblem(error);
    if (status >= 500 && status !== 501) throw error;
    return { problem: json(details) };
  }
}

/** What an edge asks for its 5G peers, when its stock will not do. */
export class EdgeRequests {
  readonly #store: Store;
  readonly #registrations: Registrations;
  readonly #vectors: VectorSource;

  constructor({ store, env, auc, registrations }: { store: Store; env: Env; auc: Auc; registrations: Registrations }) {
    this.#registrations = registrations;
    this.#store = store;
    this.#vectors = homeVectors(auc, new SuciKeys(store, env));
  }

  /** Keys never go through a relay, or to a node behind the edge that gives the edge's name. */
  async entrusted({ direct }: Asker, { suciKeys = [] }: Caller): AnswerOf<typeof Entrusted> {
    const all = direct && suciKeys.length > 0 ? await this.#store.homeKeys() : [];
    const keys = all.filter(({ id }) => suciKeys.includes(id));
    return { keys: keys.map(({ id, profile, secret }) => ({ id, profile: Buffer.from(profile), secret })) };
  }

  subscription({ imsi }: RequestOf<typeof Subscription>, { node }: Asker): AnswerOf<typeof Subscription> {
    return withVerdict(async () => ({ profile: json(await homeProfiles(this.#store)(imsi, [node.plmn])) }));
  }

  async register(
    { imsi, ratType, pei }: RequestOf<typeof Register>,
    { node }: Asker,
    caller: Caller,
  ): AnswerOf<typeof Register> {
    // Home could not reach that node again.
    if (!caller.relay)
      throw new MusterError("not-allowed", `the peer ${caller.originHost} may not relay others' requests`);
    const registration = {
      ...{ imsi, node: { ...node, host: coreOf(node.host) }, imei: imeiIn(pei?.toString()) },
      features: featuresIn({ supportedFeatures: OUR_FEATURES }),
    };
    return withVerdict(async () => ({
      profile: json(
        await this.#registrations.register(registration, (profile) => requireRadio(profile, ratType.toString())),
      ),
    }));
  }

  challenge(request: RequestOf<typeof Challenge>, { node }: Asker, caller: Caller): AnswerOf<typeof Challenge> {
    return withVerdict(async () => {
      const snn = request.snn.toString();
      if (!plmnsNamed(snn).includes(node.plmn)) {
        throw new MusterError("not-allowed", `${snn} is not the name of the network ${node.plmn}`);
      }
      const vector = await this.#vectors({
        ...{ identity: readSupiOrSuci(request.supiOrSuci.toString()), snn, plmns: [node.plmn], resync: request.resync },
        // An IND apart from the stock's, whose lower SQNs are still to be served.
        caller: { ...caller, originHost: `${node.host}/5g`, ip: "" },
      });
      return { vector };
    });
  }
}
