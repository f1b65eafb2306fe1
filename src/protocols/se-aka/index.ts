import type { Protocol } from "../protocol.ts";
import { attach, type SeState } from "./device.ts";
import { maintain, restock } from "./grants.ts";
import { handlers, provision, type SeSettings, settings, tightens } from "./home.ts";
import { AccessRequest, vocabulary } from "./messages.ts";
import { authenticate, lookupImsi } from "./serving.ts";

export const seAka: Protocol<SeState, SeSettings> = {
  name: "se-aka",
  summary: "A group temporary key with X25519: forward secrecy, and no permanent identity on the air",
  vocabulary,
  repairs: {
    "bound-grants": "GTK and the SV list are derived for one grant, one serving network and a limited time",
    "counter-recovery": "The device takes the counter i from the challenge, once MAC_MME has proved it",
    "fresh-tids": "Every attach brings a new temporary identity, under the session key",
  },
  settings,
  tightens,
  device: { attach },
  serving: { opens: [AccessRequest], authenticate, maintain, restock, lookupImsi },
  home: { handlers, provision },
};
