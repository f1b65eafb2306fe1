export type { Identity, Membership } from "../protocols/protocol.ts";
export type { LinkAddress, RadioLink } from "../wire/link.ts";
export type { Refusal } from "./options.ts";
export { type Serving, type ServingOptions, startServing } from "./server.ts";
export type { Session } from "./session.ts";
