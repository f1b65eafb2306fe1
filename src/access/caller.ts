import { sameHost } from "../core/address.ts";
import { MusterError } from "../core/errors.ts";
import { ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";

/** What a peer may be allowed to ask for: AIRs; ULRs, PURs and NORs; the group protocols' exchanges. */
export const SERVICES = ["vectors", "location", "grants"] as const;
export type Service = (typeof SERVICES)[number];

/** The peer that a request came through, which may be a relay. Where a list is absent, anything is allowed. */
export interface Caller {
  originHost: string;
  /** Whether its requests may have an Origin-Host that is not its own. */
  relay: boolean;
  services?: readonly Service[] | undefined;
  servingNetworks?: readonly string[] | undefined;
  /** The ids of the SUCI keys that it is trusted with. Here, absent means none. */
  suciKeys?: readonly number[] | undefined;
}

export function requireService({ originHost, services, relay }: Caller, service: Service, sender: string): void {
  if (!relay && !sameHost(sender, originHost)) {
    throw new DiameterError(ResultCode.authorizationRejected, `the peer ${originHost} may not relay others' requests`);
  }
  if (services && !services.includes(service)) {
    throw new DiameterError(ResultCode.authorizationRejected, `the peer ${originHost} may not ask for ${service}`);
  }
}

export function requireNetwork({ originHost, servingNetworks }: Caller, plmn: string): void {
  if (servingNetworks && !servingNetworks.includes(plmn)) {
    throw new MusterError("not-allowed", `the peer ${originHost} may not speak for the serving network ${plmn}`);
  }
}
