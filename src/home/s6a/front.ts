import { crc32 } from "node:zlib";
import type { Caller } from "../../access/caller.ts";
import { requireNetwork } from "../../access/caller.ts";
import { hasCode } from "../../core/errors.ts";
import { Answered } from "../../protocols/shared/reports.ts";
import { featuresIn, locationAnswer, requireServable } from "../../s6a/location-update.ts";
import type { Origin } from "../../wire/diameter/answer.ts";
import type { DiameterHeader, DiameterMessage } from "../../wire/diameter/codec.ts";
import type { Avps } from "../../wire/diameter/dictionary.ts";
import { ExperimentalResult, ResultCode } from "../../wire/diameter/dictionary.ts";
import { DiameterError } from "../../wire/diameter/error.ts";
import { operationOf } from "../../wire/diameter/exchange.ts";
import { required } from "../../wire/diameter/failures.ts";
import { imsiIn, networkIn, resyncIn, ULA_FLAGS, vectorCount } from "../../wire/diameter/s6a.ts";
import { VectorAnswers } from "../../wire/diameter/vector-answers.ts";
import type { Auc } from "../authentication.ts";
import type { Registrations } from "../registrations.ts";
import { senderOf } from "./sender.ts";

/** TS 29.272 clause 7.3.48. */
const FREEZE_M_TMSI = 1;

const imeiIn = (avps: Avps): string | undefined => /^\d{14,15}$/.exec(avps.terminalInformation?.imei ?? "")?.[0];

/** Translates an MME's requests into calls of home's logic, and the results into AVPs. */
export class S6aFront {
  readonly #answers: VectorAnswers;
  readonly #auc: Auc;
  readonly #registrations: Registrations;
  readonly #enterprise: number;

  constructor(auc: Auc, registrations: Registrations, enterprise: number, identity: Origin) {
    this.#answers = new VectorAnswers(identity);
    this.#enterprise = enterprise;
    this.#auc = auc;
    this.#registrations = registrations;
  }

  /** TS 29.272 clause 5.2.3.1. */
  async authenticationInformation(avps: Avps, caller: Caller, request: DiameterMessage): Promise<Buffer> {
    const { snId, plmn } = networkIn(avps);
    requireNetwork(caller, plmn);
    const imsi = imsiIn(avps);
    const utran = avps.requestedUtranGeranAuthenticationInfo;
    const eutran = utran ? avps.requestedEutranAuthenticationInfo : required(avps, "requestedEutranAuthenticationInfo");
    if (eutran?.reSynchronizationInfo && utran?.reSynchronizationInfo) {
      throw new DiameterError(ResultCode.unableToComply, "Re-Synchronization-Info is in both kinds of request");
    }
    const originHost = required(avps, "originHost");
    const resync = resyncIn(eutran) ?? resyncIn(utran);
    const asked = { imsi, snId, originHost, resync, count: vectorCount(eutran), quintets: vectorCount(utran) };
    try {
      const { vectors, quintets } = await this.#auc.standardVectors(asked, plmn);
      return this.#answers.to(request, vectors, quintets);
    } catch (error) {
      if (!hasCode(error, "authentication-failed")) throw error;
      const refusal = new DiameterError(ExperimentalResult.authenticationDataUnavailable, error.message, {
        experimental: true,
      });
      throw Object.assign(refusal, { cause: error });
    }
  }

  /** Clause 5.2.1.1. */
  async updateLocation(avps: Avps, caller: Caller, { endToEnd, retransmitted }: DiameterHeader): Promise<Avps> {
    const { plmn } = networkIn(avps);
    requireNetwork(caller, plmn);
    const registration = {
      imsi: imsiIn(avps),
      node: senderOf(avps, caller, plmn),
      imei: imeiIn(avps),
      features: featuresIn(avps) || undefined,
      // Some MMEs give every request the End-to-End id 0, so that alone does not name one.
      request: { id: crc32(`${avps.originHost} ${avps.sessionId} ${endToEnd}`), repeated: !!retransmitted },
    };
    if (operationOf(avps.other, this.#enterprise) !== Answered.operation) {
      const profile = await this.#registrations.register(registration, (profile) => requireServable(avps, profile));
      return locationAnswer(avps, profile);
    }
    const { ageMs, proof, ...told } = Answered.request.decode(avps.other, this.#enterprise);
    await this.#registrations.registerLate(registration, { ageMs, proof, told });
    return { ulaFlags: ULA_FLAGS };
  }

  /** Clause 5.2.1.3. */
  async purgeUe(avps: Avps, caller: Caller): Promise<Avps> {
    const held = await this.#registrations.purge(imsiIn(avps), required(avps, "originHost"), caller);
    return { puaFlags: held ? FREEZE_M_TMSI : 0 };
  }

  /** Clause 5.2.5.1. */
  async notify(avps: Avps, caller: Caller): Promise<Avps> {
    const imsi = imsiIn(avps);
    if (await this.#registrations.noteImei(imsi, required(avps, "originHost"), caller, imeiIn(avps))) return {};
    throw new DiameterError(ExperimentalResult.unknownServingNode, `IMSI ${imsi} is not registered at this MME`, {
      experimental: true,
    });
  }
}
