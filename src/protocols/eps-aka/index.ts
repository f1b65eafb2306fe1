import { z } from "zod";
import { AttachRequest } from "../../wire/nas/emm.ts";
import { Vocabulary } from "../../wire/vocabulary.ts";
import type { Protocol } from "../protocol.ts";
import { STANDARD } from "../shared/group.ts";
import { attach, type EpsState } from "./device.ts";
import { authenticate } from "./serving.ts";

export const epsAka: Protocol<EpsState> = {
  name: STANDARD,
  summary: "The 3GPP standard: one request to home for every attach",
  vocabulary: new Vocabulary(0, "eps-aka"),
  repairs: {},
  settings: z.object({}),
  device: { attach },
  serving: { opens: [AttachRequest], authenticate },
};
