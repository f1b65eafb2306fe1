import type { Protocol } from "../protocol.ts";
import { attach, type TreeState } from "./device.ts";
import { handlers, provision, settings, type TreeSettings, tightens } from "./home.ts";
import { TreeAttachRequest, vocabulary } from "./messages.ts";
import { authenticate, lookupImsi, maintain, restock } from "./serving.ts";

export const treeAka: Protocol<TreeState, TreeSettings> = {
  name: "tree-aka",
  summary: "Inverted hash trees: one small grant covers a group",
  vocabulary,
  repairs: {
    "fresh-blocks": "Each block of n has its own trees, is granted once and expires; the device erases older blocks",
    "serving-nonce": "RES_D and the session key depend on a nonce from the serving node",
    "advance-on-proof": "n advances only after the device has proved itself",
  },
  settings,
  tightens,
  device: { attach },
  serving: { opens: [TreeAttachRequest], authenticate, maintain, restock, lookupImsi },
  home: { handlers, provision },
};
