import type { SubscriberKey } from "../crypto/algorithm.ts";

export interface NewSubscriber {
  imsi: string;
  key: SubscriberKey;
  /** 16 bits. */
  amf: number;
  /** The highest SQN (48 bits) that may have been used. */
  sqn: number;
}
