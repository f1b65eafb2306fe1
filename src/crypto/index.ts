export { deriveKasme } from "./kdf.ts";
export { deriveOpc, Milenage } from "./milenage.ts";
