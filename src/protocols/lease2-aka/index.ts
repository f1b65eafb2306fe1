import type { Protocol } from "../protocol.ts";
import { upkeepOf } from "../shared/leases/leases.ts";
import { attach } from "./device.ts";
import { handlers, type Lease2Settings, provision, settings } from "./home.ts";
import { RecoveryRequest, Request, scheme, vocabulary } from "./messages.ts";
import { issue, receive, send } from "./peer.ts";
import { authenticate } from "./serving.ts";
import { type Lease2State, stateCodec } from "./state.ts";

export const lease2Aka: Protocol<Lease2State, Lease2Settings> = {
  name: "lease2-aka",
  summary: "Recommended: a leased key for each member, with forward secrecy and no identity that repeats",
  vocabulary,
  repairs: {},
  settings,
  rekeyWithdraws: true,
  stateCodec,
  device: { attach, peer: { send, receive } },
  serving: { opens: [Request, RecoveryRequest], authenticate, inSession: issue, ...upkeepOf(scheme) },
  home: { handlers, provision },
};
