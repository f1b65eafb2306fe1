export { type DiameterMessage, decodeMessage, encodeMessage } from "./codec.ts";
export { type Avps, Command, S6A } from "./dictionary.ts";
