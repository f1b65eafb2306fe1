import { sameHost } from "../../core/address.ts";
import { hasCode, MusterError, messageOf } from "../../core/errors.ts";
import { toPromise } from "../../core/task.ts";
import type { Callbacks } from "../../sbi/callbacks.ts";
import { type DeregistrationReason, modification } from "../../sbi/notifications.ts";
import { nodeAt } from "../../subscription/core-context.ts";
import { answerTo, errorAnswer } from "../../wire/diameter/answer.ts";
import { decodeMessage } from "../../wire/diameter/codec.ts";
import { type Avps, Command, ResultCode } from "../../wire/diameter/dictionary.ts";
import { DiameterError } from "../../wire/diameter/error.ts";
import type { Peer } from "../../wire/diameter/peer.ts";
import type { Done } from "../../wire/diameter/pending.ts";
import { CancellationType, ClrFlags, imsiIn } from "../../wire/diameter/s6a.ts";
import type { EdgeRegistry } from "./registry.ts";
import type { Site } from "./site.ts";

/** With 404 a function says that it does not have the subscriber; with the others, that it takes no such notification. */
const SETTLED = [400, 404, 405, 501];

/** The 5G functions as one Diameter peer: it takes what an MME would be sent, and turns it into their callbacks. */
export class CorePeer implements Peer {
  readonly originHost: string;
  readonly originRealm: string;
  readonly remoteAddress = "";
  readonly relays = false;
  readonly isMuster = true;
  readonly #site: Site;
  readonly #registry: EdgeRegistry;
  readonly #callbacks: Callbacks;

  constructor(site: Site, registry: EdgeRegistry, callbacks: Callbacks) {
    this.originHost = registry.core.host;
    this.originRealm = registry.core.realm;
    this.#site = site;
    this.#registry = registry;
    this.#callbacks = callbacks;
  }

  request(message: Buffer, done: Done): void {
    void this.#answer(message).then((answer): void => done(undefined, answer));
  }

  async #answer(bytes: Buffer): Promise<Buffer> {
    const origin = { originHost: this.originHost, originRealm: this.originRealm };
    try {
      const request = decodeMessage(bytes);
      const { command, avps } = request;
      if (command === Command.cancelLocation) this.#registry.cancel(imsiIn(avps), this.#reason(avps));
      else if (command === Command.reset) this.#registry.reportAgain();
      // A DSR always comes with an IDR, which covers both.
      else if (command === Command.insertSubscriberData) await this.#notify(imsiIn(avps));
      await toPromise(this.#site.commits.shared());
      return answerTo(request, origin, {});
    } catch (error) {
      return errorAnswer(bytes, origin, new DiameterError(ResultCode.tooBusy, messageOf(error)));
    }
  }

  #reason(avps: Avps): DeregistrationReason {
    if (avps.cancellationType === CancellationType.withdrawn) {
      return (avps.clrFlags ?? 0) & ClrFlags.reattach ? "REREGISTRATION_REQUIRED" : "SUBSCRIPTION_WITHDRAWN";
    }
    // Home does not say where the device has gone.
    const now = this.#site.visitors.of(imsiIn(avps))?.mme;
    return now && !sameHost(now.host, this.originHost) ? "5GS_TO_EPS_MOBILITY" : "UE_INITIAL_REGISTRATION";
  }

  /** Rejects unless every function has the change, so that home sends it again. */
  async #notify(imsi: string): Promise<void> {
    const before = this.#registry.of(imsi);
    if (!before || before.purged) return;
    const profile = await toPromise(this.#registry.changedProfile(imsi, before.plmn)).catch((error: unknown) => {
      // Home has put the subscriber out, and a cancellation follows.
      if (hasCode(error, "rejected")) return undefined;
      throw error;
    });
    const { core, parts = 0 } = this.#registry.of(imsi) ?? {};
    if (!profile) return;
    const posts = (core?.subscriptions ?? []).map(async (subscription): Promise<void> => {
      const { status } = await this.#callbacks.post(subscription.callback, modification(subscription, profile, parts));
      if (status < 300 || SETTLED.includes(status)) return;
      throw new MusterError("rejected", `${nodeAt(subscription.callback)} answered ${status}`);
    });
    await Promise.all(posts);
  }
}
