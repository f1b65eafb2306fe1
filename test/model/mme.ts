import { Usim } from "../../src/crypto/usim.ts";
import { answerTo } from "../../src/wire/diameter/answer.ts";
import { decodeMessage } from "../../src/wire/diameter/codec.ts";
import { Command } from "../../src/wire/diameter/dictionary.ts";
import { RequestWriter } from "../../src/wire/diameter/s6a.ts";
import { encodePlmn } from "../../src/wire/identity.ts";
import { result, s6aClient } from "../support/s6a.ts";

const WITHDRAW_MSISDN = 2 ** 23;

/** An MME that knows only TS 29.272, and keeps a device until it is told otherwise. */
export class Mme {
  /** By IMSI: the SIM that proved itself, and the subscription that it is served with. */
  contexts = new Map();
  #s6a;
  #network;

  constructor(env, link, identity, plmn) {
    this.#s6a = s6aClient(link, new RequestWriter(identity, env.now()), link.realm);
    this.#network = { visitedPlmnId: encodePlmn(plmn) };
    link.listen(
      (bytes) => {
        const request = decodeMessage(bytes);
        return answerTo(request, identity, this.#obey(request));
      },
      () => {},
    );
  }

  /** Resolves to why it failed, or to undefined. `present` says whether the device is still in the cell. */
  async attach(sim, present) {
    const { imsi, key, sqnArray } = sim.credentials;
    try {
      for (let asked = {}; ; ) {
        const aia = await this.#s6a.air(imsi, asked, this.#network);
        if (result(aia) !== 2001) return `AIR: ${result(aia)} ${aia.errorMessage}`;
        if (!present()) return "the device has left";
        const [{ rand, autn, xres }] = aia.authenticationInfo.eutranVector;
        const answer = new Usim(key, sqnArray).authenticate(rand, autn);
        if (answer.res?.equals(xres)) break;
        if (!answer.auts || asked.reSynchronizationInfo) return answer.result;
        asked = { reSynchronizationInfo: Buffer.concat([rand, answer.auts]) };
      }
      // TS 24.301 clause 5.5.1.2.7: an attach that has proved itself ends the earlier context.
      this.contexts.delete(imsi);
      const ula = await this.#s6a.ulr(imsi, this.#network);
      if (result(ula) !== 2001) return `ULR: ${result(ula)} ${ula.errorMessage}`;
      this.contexts.set(imsi, { sim, data: ula.subscriptionData });
    } catch (error) {
      if (error.code !== "home-unreachable") throw error;
      return error.message;
    }
  }

  #obey({ command, avps }) {
    if (command === Command.cancelLocation) this.contexts.delete(avps.userName);
    if (command === Command.cancelLocation || command === Command.reset) return {};
    const context = this.contexts.get(avps.userName);
    if (!context) return { experimentalResult: { vendorId: 10415, experimentalResultCode: 5001 } };
    // What an IDR leaves out stays as it was.
    if (command === Command.insertSubscriberData) Object.assign(context.data, avps.subscriptionData);
    else if (avps.dsrFlags & WITHDRAW_MSISDN) delete context.data.msisdn;
    return {};
  }
}
