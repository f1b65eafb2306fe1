export { createDevice, type Device, type DeviceLink, type DeviceOptions } from "./device.ts";
