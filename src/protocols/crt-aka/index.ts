import { z } from "zod";
import type { Protocol } from "../protocol.ts";
import { attach } from "./device.ts";
import { handlers, provision } from "./home.ts";
import { GroupAttachRequest, vocabulary } from "./messages.ts";
import { receive, send } from "./peer.ts";
import { authenticate } from "./serving.ts";
import type { CrtState } from "./state.ts";

export const crtAka: Protocol<CrtState> = {
  name: "crt-aka",
  summary: "A leader proves its group by Chinese remainders; members share pairwise keys",
  vocabulary,
  repairs: {
    "fresh-proofs": "K_i and AUTH_1,i depend on RAND, so a leader cannot vouch for a member that is absent",
    "own-key": "A member's key with the serving node also depends on its own K and its own nonce",
    "find-culprit": "When the aggregate is wrong, each member's residue is checked and the sound ones get in",
    "peer-group-key": "Keys between devices also depend on GK, which a member loses when it leaves",
  },
  settings: z.object({}),
  device: { attach, peer: { send, receive } },
  serving: { opens: [GroupAttachRequest], authenticate },
  home: { handlers, provision },
};
