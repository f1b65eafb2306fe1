import type { Protocol } from "../protocol.ts";
import { attach, type LeaseState } from "./device.ts";
import { handlers, type LeaseSettings, provision, settings, tightens } from "./home.ts";
import { maintain, restock } from "./leases.ts";
import { LeaseRequest, RecoveryRequest, vocabulary } from "./messages.ts";
import { authenticate } from "./serving.ts";

export const leaseAka: Protocol<LeaseState, LeaseSettings> = {
  name: "lease-aka",
  summary: "Recommended: one exchange leases a key for each member, bound to a network and an epoch",
  vocabulary,
  repairs: {},
  settings,
  tightens,
  device: { attach },
  serving: { opens: [LeaseRequest, RecoveryRequest], authenticate, maintain, restock },
  home: { handlers, provision },
};
