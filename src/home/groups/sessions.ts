import type { Caller } from "../../access/caller.ts";
import { hasCode, MusterError } from "../../core/errors.ts";
import { xor } from "../../crypto/bytes.ts";
import { MAX_REPORTED, SEATS_PER_PAGE, type Sessions } from "../../protocols/shared/reports.ts";
import { hasBit, setBits } from "../../store/attached.ts";
import type { Target } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";
import { Happened } from "../../subscription/events.ts";
import type { Auc } from "../authentication.ts";
import type { Registrations } from "../registrations.ts";

type Report = ReturnType<typeof Sessions.request.decode>;

function check({ attached, left, seats }: Report): void {
  if (attached.length > MAX_REPORTED || left.length > MAX_REPORTED) {
    throw new MusterError("malformed", `a report lists at most ${MAX_REPORTED} subscribers`);
  }
  if (seats.some(({ first, bits }) => first % 8 !== 0 || (first % SEATS_PER_PAGE) + 8 * bits.length > SEATS_PER_PAGE)) {
    throw new MusterError("malformed", `a bitmap starts at a multiple of 8, and ends in its page of ${SEATS_PER_PAGE}`);
  }
}

/** Takes a serving node's report of its sessions. */
export async function takeSessions(
  { store, registrations, auc }: { store: Store; registrations: Registrations; auc: Auc },
  report: Report,
  node: Target,
  caller: Caller,
): Promise<object> {
  check(report);
  const { restarted, seats, attached, left } = report;
  const before = restarted || seats.length > 0 ? await store.noteSeats({ from: node, restarted, seats }) : [];
  for (const [{ gid, first, bits }, old] of before) {
    for (const index of setBits(xor(bits, old))) {
      auc.history.noteSeat(gid, first + index, hasBit(bits, index) ? Happened.groupAttach : Happened.detach, node.host);
    }
  }
  const run = await store.runOf(node.host);
  const unlessUnknown = (error: unknown): void => {
    if (!hasCode(error, "unknown-subscriber")) throw error;
  };
  await Promise.all([
    ...attached.map(({ imsi, ...late }) => registrations.registerLate({ imsi, node, run }, late)),
    ...left.map((imsi) => registrations.purge(imsi, node.host, caller).catch(unlessUnknown)),
  ]);
  return {};
}
