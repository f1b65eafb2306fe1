import { bytes, imsi, list, octets, optional, struct, u8 } from "../../wire/fields.ts";
import { Vocabulary } from "../../wire/vocabulary.ts";

/** What an edge that serves 5G asks of home, besides stock. It all travels on the Diameter link. */
export const vocabulary: Vocabulary = new Vocabulary(13, "edge-5g");

/** The private keys that home's list of peers entrusts to the asker. `profile` is the letter A or B. */
export const Entrusted = vocabulary.exchange(
  1,
  "Entrusted",
  "lookup",
  {},
  { keys: list(struct({ id: u8, profile: octets(1), secret: octets(32) })) },
);

/** One vector that the edge's stock cannot give. A refusal comes as `problem`: a ProblemDetails in JSON. */
export const Challenge = vocabulary.exchange(
  2,
  "Challenge",
  "lookup",
  { supiOrSuci: bytes, snn: bytes, resync: optional(struct({ rand: octets(16), auts: octets(14) })) },
  {
    vector: optional(struct({ imsi, rand: octets(16), autn: octets(16), xresStar: octets(16), kausf: octets(32) })),
    problem: optional(bytes),
  },
);
