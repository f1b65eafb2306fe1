import type { Protocol } from "../protocol.ts";
import { attach, type RbState } from "./device.ts";
import { handlers, type RbSettings, settings, tightens } from "./home.ts";
import { Challenge, GrantRequest, vocabulary } from "./messages.ts";
import { authenticate } from "./serving.ts";

export const rbAka: Protocol<RbState, RbSettings> = {
  name: "rb-aka",
  summary: "Two hash chains give the serving node each device's keys for a range of time",
  vocabulary,
  repairs: {
    "direction-labels": "Auth_SN and Auth_MS have a label each, so neither can stand in for the other",
    "fixed-lengths": "R_MS has one length and the session key its own label, so Auth_SN is never the session key",
    "cover-grant": "Home's MAC covers g^x, the serving network and the range",
    "keep-tokens": "Both ends keep their old tokens until the new ones are proved",
    "erase-slots": "Both ends step the forward chain and forget the slots that have passed",
  },
  settings,
  tightens,
  device: { attach },
  serving: { opens: [GrantRequest, Challenge], authenticate },
  home: { handlers, provision: async (_, members): Promise<RbState[]> => members.map(() => ({})) },
};
