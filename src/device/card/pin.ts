import { MusterError } from "../../core/errors.ts";
import { equal } from "../../crypto/bytes.ts";
import { command, INS, type Reply, SW, swText } from "./apdu.ts";

/** A PIN that was sent and not seen to be accepted, with the tries that the card had before. */
interface Doubt {
  pin: Buffer;
  tries: number | undefined;
}

const triesIn = (sw: number): number | undefined => {
  if (sw === SW.pinBlocked) return 0;
  return (sw & 0xfff0) === SW.triesLeft ? sw & 0xf : undefined;
};

function locked(why: string, tries: number | undefined): MusterError {
  if (tries === 0) return new MusterError("card-locked", "The SIM card's PIN is blocked: unblock it with the PUK");
  const left = tries === undefined ? "" : ` (${tries} ${tries === 1 ? "try" : "tries"} left)`;
  return new MusterError("card-locked", `The SIM card is locked: ${why}${left}`);
}

/** Presents PINs to one card. A wrong one costs one try, however often the caller comes back with it. */
export class PinGuard {
  #doubts: Doubt[] = [];

  async unlock(send: (apdu: Buffer) => Promise<Reply>, reference: number, pin: Buffer | undefined): Promise<void> {
    // Without data, VERIFY only asks how many tries are left.
    const tries = triesIn((await send(command(INS.verify, 0, reference, 0))).sw);
    if (tries === 0 || !pin) throw locked("it needs its PIN", tries);
    const doubt = this.#doubts.find((earlier) => equal(earlier.pin, pin));
    // If the count has not fallen, that PIN was lost on the way, or the card has been unlocked or changed since.
    if (doubt && !(tries !== undefined && doubt.tries !== undefined && tries >= doubt.tries)) {
      throw locked("the PIN is wrong, and was not sent again", tries);
    }
    this.#doubts = [...this.#doubts.filter((other) => other !== doubt), { pin, tries }];
    const { sw } = await send(command(INS.verify, 0, reference, pin));
    if (sw !== SW.ok) {
      const left = triesIn(sw);
      throw locked(left === undefined ? `it refused the PIN with status ${swText(sw)}` : "the PIN is wrong", left);
    }
    this.#doubts.pop();
  }
}
