import { messageOf } from "../core/errors.ts";
import { checkPolicy, defaultPolicy, policySchema } from "../protocols/shared/policy.ts";
import { checkProfile } from "../subscription/profile.ts";
import { invalid } from "./fields.ts";

const MAX_KNOWN = 256;
/** An export repeats a group's policy for each member. */
const known = new Map<string, string>();

function checked(text: string): string {
  const { data, error } = policySchema.partial().safeParse(JSON.parse(text));
  if (!data) throw invalid(error.issues.map(({ path, message }) => [...path, ` ${message}`].join(":")).join(";"));
  if (data.profile) checkProfile(data.profile, "group");
  return JSON.stringify(checkPolicy(Object.assign(defaultPolicy(), data)));
}

/** A group's policy as a file gives it, checked and with its defaults. */
export function policyText(text: string): string {
  try {
    if (known.size === MAX_KNOWN) known.clear();
    if (!known.has(text)) known.set(text, checked(text));
    return known.get(text) as string;
  } catch (error) {
    throw invalid(`the group's policy: ${error instanceof SyntaxError ? "not valid JSON" : messageOf(error).trim()}`);
  }
}
