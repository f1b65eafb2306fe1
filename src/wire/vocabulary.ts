import { defineExchange, type Exchange, type ExchangeKind } from "./diameter/exchange.ts";
import { type Fields, pack, type Shape, struct, unpack, type Values } from "./fields.ts";
import { EMM, emmKey, MUSTER_TYPES, type NasMessage, type Received } from "./nas/message.ts";

export interface OwnMessage<Name extends string = string, T = object> extends NasMessage<Name, T> {
  readonly shape: Shape;
}

const HEADER = 3;

/** The messages that one protocol adds to NAS and to Diameter. Their numbers are part of the wire format. */
export class Vocabulary {
  readonly messages: OwnMessage[] = [];
  readonly exchanges: Exchange[] = [];
  /** 0 to 15. */
  readonly id: number;
  readonly name: string;

  constructor(id: number, name: string) {
    this.id = id;
    this.name = name;
  }

  /** A NAS message, for the radio link or the local one: `07`, `7<id>`, its number, then its fields. */
  message<Name extends string, F extends Fields>(number: number, name: Name, fields: F): OwnMessage<Name, Values<F>> {
    const body = struct(fields);
    const key = emmKey(MUSTER_TYPES + this.id, number);
    const message: OwnMessage<Name, Values<F>> = {
      name,
      key,
      shape: body.shape,
      encode(values: Values<F>): Buffer {
        const pdu = pack(body, values, HEADER);
        pdu[0] = EMM;
        pdu.writeUInt16BE(key & 0xffff, 1);
        return pdu;
      },
      decode(pdu: Buffer): Received<Name, Values<F>> {
        const values = unpack(body, pdu, HEADER) as Received<Name, Values<F>>;
        values.type = name;
        return values;
      },
    };
    this.messages.push(message as OwnMessage);
    return message;
  }

  /** A request on the home link and its answer; `number` is 1 to 9. */
  exchange<Q extends Fields, A extends Fields>(
    number: number,
    name: string,
    kind: ExchangeKind,
    request: Q,
    answer: A,
  ): Exchange<Values<Q>, Values<A>> {
    const exchange = defineExchange(this.id * 1000 + number * 100, `${this.name} ${name}`, kind, request, answer);
    this.exchanges.push(exchange as Exchange);
    return exchange;
  }
}

/** What every protocol shares. */
export const common: Vocabulary = new Vocabulary(15, "muster");
