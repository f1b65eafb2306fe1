export { deriveKasme } from "./kdf.ts";
export { deriveOpc, Milenage } from "./milenage.ts";
export { deriveTopc, Tuak, type TuakOptions } from "./tuak.ts";
