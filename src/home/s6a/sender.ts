import type { Caller } from "../../access/caller.ts";
import type { Target } from "../../store/deliveries.ts";
import type { Avps } from "../../wire/diameter/dictionary.ts";
import { hostIn } from "../../wire/diameter/s6a.ts";

/** The node that sent a request, and the peer that it came through. */
export function senderOf(avps: Avps, caller: Caller, plmn: string): Target {
  return { host: hostIn(avps, "originHost"), realm: hostIn(avps, "originRealm"), via: caller.originHost, plmn };
}
