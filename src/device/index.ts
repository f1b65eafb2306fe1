export { createDevice, type Device, type DeviceLink, type DeviceOptions } from "./device.ts";
export { createLocalHub, type LocalLink } from "./hub.ts";
