import { randomBytes } from "node:crypto";
import { type ClientHttp2Session, connect } from "node:http2";
import { akaFunctions, type SubscriberKey } from "../src/crypto/algorithm.ts";
import { conceal, type SuciProfile } from "../src/crypto/suci.ts";
import { deriveResStar } from "../src/crypto/vector-5g.ts";
import { encodeTbcd } from "../src/wire/identity.ts";
import { networkNameOf } from "../src/wire/sbi/identities.ts";

const ANSWER_MS = 30_000;

export interface Population {
  plmn: string;
  /** Their MSINs count from 1. */
  subscribers: number;
  keyOf(index: number): SubscriberKey;
  /** Without it, SUCIs have the null scheme. */
  homeKey?: { id: number; profile: SuciProfile; publicKey: Buffer } | undefined;
  /** Conceals anew each time, as devices do. Only a server that remembers SUCIs can tell, and it slows the load. */
  fresh?: boolean | undefined;
}

function call(session: ClientHttp2Session, method: string, path: string, body: object): Promise<string> {
  return new Promise((resolve, reject) => {
    const headers = { ":method": method, ":path": path, "content-type": "application/json", "user-agent": "AMF" };
    let [status, text] = [0, ""];
    session
      .request(headers)
      .on("response", (answer): void => {
        status = answer[":status"] ?? 0;
      })
      .on("data", (chunk: Buffer): void => {
        text += chunk;
      })
      .on("error", reject)
      .on("close", () =>
        status === 200 || status === 201 ? resolve(text) : reject(new Error(`${method} got ${status} ${text}`)),
      )
      .end(JSON.stringify(body));
  });
}

/** Plays an AMF and its devices against any AUSF, over one connection. */
export class AusfLoad {
  readonly #session: ClientHttp2Session;
  readonly #population: Population;
  readonly #sucis: string[];
  readonly #cards: ReturnType<typeof akaFunctions>[];
  /** The subscribers that are not being authenticated, since an AUSF may keep just one run for each. */
  readonly #resting: number[];

  constructor(url: string, population: Population) {
    this.#population = population;
    this.#resting = Array.from({ length: population.subscribers }, (_, index) => index);
    this.#sucis = this.#resting.map((index) => this.#suciOf(index));
    this.#cards = this.#resting.map((index) => akaFunctions(population.keyOf(index)));
    this.#session = connect(url).on("error", (): void => {});
  }

  /** Resolves to how many authentications succeeded, and rejects at the first that does not. */
  async run(seconds: number, inFlight: number): Promise<number> {
    const resting = this.#resting;
    const end = performance.now() + 1000 * seconds;
    const late = setTimeout(
      () => this.#session.destroy(new Error("the AUSF does not answer")),
      1000 * seconds + ANSWER_MS,
    );
    let done = 0;
    const lane = async (): Promise<void> => {
      for (; performance.now() < end; done++) {
        const at = Math.floor(Math.random() * resting.length);
        const index = resting[at] as number;
        resting[at] = resting.at(-1) as number;
        resting.pop();
        await this.#authenticate(index);
        resting.push(index);
      }
    };
    await Promise.all(Array.from({ length: Math.min(inFlight, resting.length) }, lane)).finally(() =>
      clearTimeout(late),
    );
    return done;
  }

  close(): void {
    this.#session.destroy();
  }

  #suciOf(index: number): string {
    const { plmn, homeKey } = this.#population;
    const msin = String(index + 1).padStart(15 - plmn.length, "0");
    const start = `suci-0-${plmn.slice(0, 3)}-${plmn.slice(3)}-0000`;
    if (!homeKey) return `${start}-0-0-${msin}`;
    const output = conceal(homeKey.profile, homeKey.publicKey, encodeTbcd(msin), randomBytes(32));
    return `${start}-${homeKey.profile === "A" ? 1 : 2}-${homeKey.id}-${output.toString("hex")}`;
  }

  async #authenticate(index: number): Promise<void> {
    const snn = networkNameOf(this.#population.plmn);
    const supiOrSuci = this.#population.fresh ? this.#suciOf(index) : this.#sucis[index];
    const request = { supiOrSuci, servingNetworkName: snn };
    const challenge = JSON.parse(await call(this.#session, "POST", "/nausf-auth/v1/ue-authentications", request));
    const rand = Buffer.from(challenge["5gAuthData"].rand, "hex");
    const { ck, ik, res } = (this.#cards[index] as ReturnType<typeof akaFunctions>).f2345(rand);
    const resStar = deriveResStar(ck, ik, snn, rand, res).toString("hex");
    const path = challenge._links["5g-aka"].href.replace(/^\w+:\/\/[^/]+/, "");
    const { authResult, kseaf } = JSON.parse(await call(this.#session, "PUT", path, { resStar }));
    if (authResult !== "AUTHENTICATION_SUCCESS" || !kseaf) throw new Error(`${supiOrSuci} got ${authResult}`);
  }
}
