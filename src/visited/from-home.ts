import { sameHost } from "../core/address.ts";
import type { Role } from "../core/task.ts";
import type { Roster } from "../protocols/shared/roster.ts";
import { RosterPush } from "../protocols/shared/roster.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import { answerTo, errorAnswer } from "../wire/diameter/answer.ts";
import { decodeMessage } from "../wire/diameter/codec.ts";
import { Command, ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { operationOf } from "../wire/diameter/exchange.ts";
import { toDiameterError } from "../wire/diameter/failures.ts";
import { CancellationType, ClrFlags, imsiIn } from "../wire/diameter/s6a.ts";

/** What a node does about the requests that home sends it. */
export interface HomeOrders {
  roster(roster: Roster): Role<void>;
  /** Home was restored from a backup. */
  reset(): void;
  /** It throws `busy` to be asked again later. An edge has none: it passes a CLR on to the MME. */
  cancel?(imsi: string, why: { moved: boolean; reattach: boolean }): void;
}

/** Answers a request that home addressed to this node. It never throws. */
export function* answerHome(request: Buffer, own: Origin, enterprise: number, orders: HomeOrders): Role<Buffer> {
  try {
    const message = decodeMessage(request);
    const { command, avps } = message;
    if (!sameHost(avps.destinationHost ?? own.originHost, own.originHost)) {
      throw new DiameterError(ResultCode.unableToDeliver, `${own.originHost} is not a relay`);
    }
    if (operationOf(avps.other, enterprise) === RosterPush.operation) {
      yield* orders.roster(RosterPush.request.decode(avps.other, enterprise));
      return answerTo(message, own, { other: RosterPush.answer.encode({}, enterprise) });
    }
    if (command === Command.reset) orders.reset();
    else if (command === Command.cancelLocation && orders.cancel) {
      const moved = avps.cancellationType === CancellationType.moved;
      orders.cancel(imsiIn(avps), { moved, reattach: !!((avps.clrFlags ?? 0) & ClrFlags.reattach) });
    } else throw new DiameterError(ResultCode.commandUnsupported, `command ${command} is not supported`);
    return answerTo(message, own, {});
  } catch (error) {
    return errorAnswer(request, own, toDiameterError(error));
  }
}
