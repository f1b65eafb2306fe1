import { MusterError } from "../../core/errors.ts";
import { SuciKey } from "../../crypto/suci.ts";
import { formatHomeKey } from "../../protocols/shared/enrolment/keys.ts";
import type { Store } from "../../store/store.ts";

/** The key that devices are given to enrol with: the newest of profile A. */
export async function publicHomeKey(store: Store): Promise<string> {
  const key = (await store.homeKeys()).findLast(({ profile }) => profile === "A");
  if (!key) throw new MusterError("not-found", "home has no key of profile A, which enrolment needs");
  return formatHomeKey({ id: key.id, publicKey: new SuciKey("A", key.secret).publicKey });
}
