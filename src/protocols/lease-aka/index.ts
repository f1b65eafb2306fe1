import type { Protocol } from "../protocol.ts";
import { upkeepOf } from "../shared/leases/leases.ts";
import { attach } from "./device.ts";
import { handlers, type LeaseSettings, provision, settings, tightens } from "./home.ts";
import { LeaseRequest, RecoveryRequest, scheme, vocabulary } from "./messages.ts";
import { authenticate } from "./serving.ts";
import type { LeaseState } from "./terms.ts";

export const leaseAka: Protocol<LeaseState, LeaseSettings> = {
  name: "lease-aka",
  summary: "One exchange leases a key for each member, bound to a network and an epoch",
  vocabulary,
  repairs: {
    "doubt-terms": "A device shows its pid for a term that only a network vouches for during one epoch at most",
    "concealed-recovery": "A recovery names the member in a form that is new each time",
    "keep-identities": "A device keeps the identities that its last four networks assigned",
    "lost-clock": "A device whose clock is wrong goes by its last confirmed term, or by home's",
  },
  settings,
  tightens,
  device: { attach },
  serving: { opens: [LeaseRequest, RecoveryRequest], authenticate, ...upkeepOf(scheme) },
  home: { handlers, provision },
};
