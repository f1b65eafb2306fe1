// The attempts of an attach, and "When to enrol" in docs/spec/enrolment.md.
import { attempt } from "./attach.js";
import { enrol } from "./enrol.js";
import { Failure, withRetries } from "./retry.js";

/** Attaches, and returns K_ASME. `board` is the hardware (board.js). `card` (card.js) is left out by a device with K. */
export async function attach(board, credentials, card) {
  if (!card) {
    if (!credentials.key) throw new Error("these credentials need their card");
    if (!credentials.protocols["lease2-aka"]) throw new Error("the credentials have no state for lease2-aka");
    return withRetries(board, (ask) => attempt(board, credentials, ask));
  }
  if (credentials.key || credentials.imsi !== card.imsi) throw new Error("the credentials are not this card's");

  let needed = !credentials.root || !credentials.protocols["lease2-aka"];
  let due = board.clock() * 1000 >= (credentials.renewAt ?? Infinity);
  let enrolled = false;
  return withRetries(board, async (ask) => {
    for (;;) {
      if (needed || due) {
        try {
          due = false;
          await enrol(board, credentials, card, ask);
          needed = false;
          enrolled = true;
        } catch (failure) {
          // A renewal can wait, since the old root still works.
          if (needed || !(failure instanceof Failure)) throw failure;
        }
      }
      try {
        return await attempt(board, credentials, ask);
      } catch (failure) {
        if (enrolled || !failure.disowned) throw failure;
        needed = true;
      }
    }
  });
}
