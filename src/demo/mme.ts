import type { Address } from "../core/address.ts";
import { systemEnv } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { toPromise } from "../core/task.ts";
import { equal } from "../crypto/bytes.ts";
import type { Usim } from "../crypto/usim.ts";
import { HomeClient } from "../visited/home-client.ts";
import { answerTo, type Origin } from "../wire/diameter/answer.ts";
import { connectDiameter, type DiameterClient } from "../wire/diameter/client.ts";
import { decodeMessage } from "../wire/diameter/codec.ts";
import { Command } from "../wire/diameter/dictionary.ts";
import { DEFAULT_ENTERPRISE } from "../wire/diameter/exchange.ts";
import { failureIn } from "../wire/diameter/failures.ts";
import { RequestWriter } from "../wire/diameter/s6a.ts";
import { encodePlmn } from "../wire/identity.ts";
import { DEFAULT_PLMN } from "../wire/nas/location.ts";

const EUTRAN = 1004;
/** The S6a and Initial-Attach bits of TS 29.272, clause 7.3.7. */
const ULR_FLAGS = 0x22;
const SN_ID = encodePlmn(DEFAULT_PLMN);

/** Stands in for a stock MME. It speaks plain S6a, and hands each challenge straight to a software USIM. */
export class StockMme {
  readonly link: DiameterClient;
  readonly #identity: Origin;
  readonly #writer: RequestWriter;
  readonly #hss: HomeClient;

  constructor(address: Address, identity: Origin) {
    const onRequest = (request: Buffer): Buffer => answerTo(decodeMessage(request), identity, {});
    const link = connectDiameter({ address, identity, onRequest });
    const writer = new RequestWriter(identity, systemEnv.now());
    this.link = link;
    this.#identity = identity;
    this.#writer = writer;
    this.#hss = new HomeClient({ link, env: systemEnv, identity, snId: SN_ID, enterprise: DEFAULT_ENTERPRISE, writer });
  }

  async attach(imsi: string, usim: Usim): Promise<void> {
    let vector = await toPromise(this.#hss.vector(imsi));
    let answer = usim.authenticate(vector.rand, vector.autn);
    if (answer.result === "sync-failure") {
      vector = await toPromise(this.#hss.vector(imsi, { rand: vector.rand, auts: answer.auts }));
      answer = usim.authenticate(vector.rand, vector.autn);
    }
    if (answer.result !== "ok" || !equal(answer.res, vector.xres)) {
      throw new MusterError("authentication-failed", "the SIM refused the challenge");
    }
    await this.#updateLocation(imsi);
  }

  async #updateLocation(imsi: string): Promise<void> {
    const request = this.#writer.encode(Command.updateLocation, {
      destinationRealm: this.link.realm ?? this.#identity.originRealm,
      userName: imsi,
      visitedPlmnId: SN_ID,
      ratType: EUTRAN,
      ulrFlags: ULR_FLAGS,
    });
    const answer = await new Promise<Buffer>((resolve, reject) =>
      this.link.request(request, (error, bytes): void => (bytes ? resolve(bytes) : reject(error))),
    );
    const failure = failureIn(decodeMessage(answer).avps);
    if (failure) throw failure;
  }
}
