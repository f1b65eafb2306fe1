export type { Card } from "./card/apdu.ts";
export { type ModemCard, type ModemOptions, modemCard } from "./card/modem-card.ts";
export { type SoftwareCard, type SoftwareCardOptions, softwareCard } from "./card/software-card.ts";
export { createDevice, type Device, type DeviceLink, type DeviceOptions } from "./device.ts";
export { createLocalHub, type LocalLink } from "./hub.ts";
