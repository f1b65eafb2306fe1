import { z } from "zod";

/** What a policy may say of the devices' clocks, under either lease protocol. */
export const clockSettings = {
  clock: z.boolean().default(true).describe("whether devices know the time when they attach"),
  maxJump: z
    .int()
    .min(1)
    .max(2 ** 20)
    .default(400)
    .describe("the epochs that a device without a clock skips unless home confirms"),
};
