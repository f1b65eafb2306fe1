import type { Role } from "../../core/task.ts";
import type { DeviceOutcome, Protocol } from "../protocol.ts";
import { type Refreshable, withRefresh } from "../shared/refresh.ts";
import { attach } from "./device.ts";
import { type GslSettings, handlers, settings, tightens } from "./home.ts";
import type { GslState } from "./member.ts";
import { AccessRequest, vocabulary } from "./messages.ts";
import { provision, reissue } from "./provision.ts";
import { authenticate, lookupImsi } from "./serving.ts";

const refreshing = withRefresh<GslState, GslSettings>(
  {
    name: "gsl-aka",
    summary: "Aggregated MACs and rolling identifiers: a leader speaks for the group, with hashes only",
    vocabulary,
    repairs: {
      "fresh-challenge": "The network's MACs and the session key cover the group's timestamp and each member's nonce",
      "member-check": "Each member checks the network under its own key, and binds its session key to that network",
      "keep-identifiers": "Home keeps a member's TID and TMSI until it uses newer ones; lost ones can be fetched again",
      "refuse-replays": "Home accepts a member's MAC once, and only under the TMSI that it was made for",
      "name-bad-member": "When an aggregate fails, its MACs are checked one by one and the run goes on",
      "expire-identifiers":
        "A TID and TMSI that have been on show for an epoch without an attach are replaced by a refresh",
    },
    settings,
    tightens,
    device: { attach },
    serving: { opens: [AccessRequest], authenticate, lookupImsi },
    home: { handlers, provision },
  },
  reissue,
);

export const gslAka: Protocol<Refreshable<GslState>, GslSettings> = {
  ...refreshing,
  device: {
    // The paper has no way back for a device that is out of step.
    attach: (io): Role<DeviceOutcome> => (io.repaired("keep-identifiers") ? refreshing.device.attach(io) : attach(io)),
  },
};
