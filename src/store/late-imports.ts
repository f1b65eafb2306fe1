// Only some writes need zod and the protocols. Loading them takes longer than a command that reads takes to run.

export const profileRules = (): Promise<typeof import("../subscription/profile.ts")> =>
  import("../subscription/profile.ts");

export const policyRules = (): Promise<typeof import("../protocols/shared/policy.ts")> =>
  import("../protocols/shared/policy.ts");
