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

/** A profile is JSON, with the group's fields and the defaults filled in. */
const profileOrProblem = { profile: optional(bytes), problem: optional(bytes) };

/** The profile of a subscriber that the edge has no stock for. */
export const Subscription = vocabulary.exchange(3, "Subscription", "lookup", { imsi }, profileOrProblem);

/** Registers such a subscriber at the asker's `coreOf`. */
export const Register = vocabulary.exchange(
  4,
  "Register",
  "lookup",
  { imsi, ratType: bytes, pei: optional(bytes) },
  profileOrProblem,
);

/** To home, all the 5G functions behind an edge are one node of this name. */
export const coreOf = (edge: string): string => `5gc.${edge}`;
