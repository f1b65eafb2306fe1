import type { Env } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { type Role, wait } from "../core/task.ts";
import type { EpsVector } from "../crypto/vector.ts";
import type { Resync } from "../protocols/protocol.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import { decodeMessage } from "../wire/diameter/codec.ts";
import { type Avps, Command } from "../wire/diameter/dictionary.ts";
import type { Stamp } from "../wire/diameter/exchange.ts";
import { type Exchange, GROUP_COMMAND, stampIn } from "../wire/diameter/exchange.ts";
import { failureIn } from "../wire/diameter/failures.ts";
import { RequestWriter } from "../wire/diameter/s6a.ts";
import type { HomeLink } from "../wire/link.ts";

export interface HomeClientOptions {
  link: HomeLink;
  env: Env;
  identity: Origin;
  snId: Buffer;
  enterprise: number;
  /** For a node with several clients, whose Session-Ids must differ. */
  writer?: RequestWriter;
}

/** Puts the serving roles' questions to home as Diameter requests. */
export class HomeClient {
  readonly #options: HomeClientOptions;
  readonly #writer: RequestWriter;

  constructor(options: HomeClientOptions) {
    this.#options = options;
    this.#writer = options.writer ?? new RequestWriter(options.identity, options.env.now());
  }

  get mayBeMuster(): boolean {
    return this.#options.link.mayBeMuster !== false;
  }

  *vector(imsi: string, resync?: Resync): Role<EpsVector> {
    const answer = yield* this.#call(Command.authenticationInformation, {
      userName: imsi,
      requestedEutranAuthenticationInfo: {
        numberOfRequestedVectors: 1,
        immediateResponsePreferred: 1,
        reSynchronizationInfo: resync && Buffer.concat([resync.rand, resync.auts]),
      },
    });
    const { rand, xres, autn, kasme } = answer.authenticationInfo?.eutranVector?.[0] ?? {};
    if (rand?.length !== 16 || autn?.length !== 16 || kasme?.length !== 32 || !xres || xres.length < 4) {
      throw new MusterError("malformed", "home's answer holds no usable E-UTRAN vector");
    }
    return { rand, xres, autn, kasme };
  }

  *exchange<Q, A>(exchange: Exchange<Q, A>, request: Q): Role<A & { stamp: Stamp | undefined }> {
    const { enterprise } = this.#options;
    const answer = yield* this.#call(GROUP_COMMAND, { other: exchange.request.encode(request, enterprise) });
    return Object.assign(exchange.answer.decode(answer.other, enterprise) as A & object, {
      stamp: stampIn(answer.other, enterprise),
    });
  }

  *#call(command: number, avps: Avps): Role<Avps> {
    const { link, identity, snId } = this.#options;
    const destinationRealm = link.realm ?? identity.originRealm;
    const request = this.#writer.encode(command, { destinationRealm, visitedPlmnId: snId, ...avps });
    const answer = yield* wait<Buffer>((resume, fail): undefined => {
      link.request(request, (error, bytes): void => (bytes ? resume(bytes) : fail(error)));
    });
    const { avps: answered } = decodeMessage(answer);
    const failure = failureIn(answered);
    if (failure) throw failure;
    return answered;
  }
}
