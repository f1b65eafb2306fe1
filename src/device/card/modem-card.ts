import type { Duplex } from "node:stream";
import { MusterError } from "../../core/errors.ts";
import { type Card, requireTimeout } from "./apdu.ts";

export interface ModemOptions {
  /** How long the modem may take over one command. 10,000 by default. */
  timeoutMs?: number | undefined;
}

export interface ModemCard extends Card {
  /** Stops listening to the stream, which stays open. */
  close(): void;
}

/** Longer than any answer to AT+CSIM. */
const MAX_LINE = 2048;
const MAX_APDU = 261;
/** Changes nothing, and has an answer that cannot be taken for the card's. */
const PROBE = "AT+CMEE?";

/** The card in a modem, through AT+CSIM (TS 27.007, clause 8.17). Nobody else may send commands on the stream. */
export function modemCard(stream: Duplex, { timeoutMs = 10_000 }: ModemOptions = {}): ModemCard {
  requireTimeout(timeoutMs);
  const modem = new Modem(stream, timeoutMs);
  return { transmit: (apdu) => modem.transmit(apdu), close: () => modem.close() };
}

class Modem {
  readonly #stream: Duplex;
  readonly #timeoutMs: number;
  #turn: Promise<unknown> = Promise.resolve();
  #closed: MusterError | undefined;
  #partial = "";
  /** The last line of an answer whose final result has not come yet. */
  #information = "";
  #waiter: { probing: boolean; settle(outcome: string | MusterError): void } | undefined;
  /** Whether an AT+CSIM is unanswered, and how many probes sent before and after it are. */
  #owed = false;
  #probesBefore = 0;
  #probesAfter = 0;

  constructor(stream: Duplex, timeoutMs: number) {
    this.#stream = stream;
    this.#timeoutMs = timeoutMs;
    stream.on("data", this.#onData).on("error", this.#onEnd).on("end", this.#onEnd).on("close", this.#onEnd).resume();
  }

  async transmit(apdu: Buffer): Promise<Buffer> {
    if (apdu.length < 4 || apdu.length > MAX_APDU) {
      throw new MusterError("invalid-argument", `An APDU has 4 to ${MAX_APDU} bytes, not ${apdu.length}`);
    }
    const hex = apdu.toString("hex").toUpperCase();
    const result = this.#turn.then(async () => {
      // Answers carry no number. A modem answers in order, so after the probe's answer no late one can come.
      if (this.#owed) await this.#ask(PROBE);
      return parseCsim(await this.#ask(`AT+CSIM=${hex.length},"${hex}"`));
    });
    this.#turn = result.catch(() => {});
    return result;
  }

  close(): void {
    this.#stream.off("data", this.#onData).off("error", this.#onEnd).off("end", this.#onEnd).off("close", this.#onEnd);
    this.#onEnd();
  }

  #ask(command: string): Promise<string> {
    if (!this.#stream.writable) this.#onEnd();
    if (this.#closed) return Promise.reject(this.#closed);
    return new Promise((resolve, reject) => {
      const settle = (outcome: string | MusterError): void => {
        clearTimeout(timer);
        this.#waiter = undefined;
        if (typeof outcome === "string") resolve(outcome);
        else reject(outcome);
      };
      const late = (): void =>
        settle(new MusterError("timeout", `The modem did not answer within ${this.#timeoutMs} ms`));
      const timer = setTimeout(late, this.#timeoutMs);
      const probing = command === PROBE;
      this.#waiter = { probing, settle };
      if (probing) this.#probesAfter++;
      else this.#owed = true;
      this.#stream.write(`${command}\r`);
    });
  }

  readonly #onEnd = (error?: unknown): void => {
    const why = error instanceof Error ? `: ${error.message}` : "";
    this.#closed ??= new MusterError("closed", `The link to the modem is closed${why}`);
    this.#waiter?.settle(this.#closed);
  };

  readonly #onData = (chunk: Buffer | string): void => {
    const lines = (this.#partial + chunk.toString("latin1")).split(/[\r\n]/);
    this.#partial = (lines.pop() ?? "").slice(0, MAX_LINE);
    for (const line of lines) this.#onLine(line.slice(0, MAX_LINE).trim());
  };

  /** Echoes and unsolicited lines fall through. */
  #onLine(line: string): void {
    if (line.startsWith("+CSIM:") || line.startsWith("+CMEE:")) this.#information = line;
    if (line !== "OK" && line !== "ERROR" && !line.startsWith("+CME ERROR:")) return;
    const information = this.#information;
    this.#information = "";
    const ofProbe = line === "OK" && information.startsWith("+CMEE:");
    if (ofProbe && this.#probesBefore > 0 && this.#owed) {
      this.#probesBefore--;
      return;
    }
    const ofCsim = this.#owed && !ofProbe;
    if (this.#owed) [this.#owed, this.#probesBefore, this.#probesAfter] = [false, this.#probesAfter, 0];
    if (!ofCsim && this.#probesBefore > 0) this.#probesBefore--;
    if (this.#waiter?.probing) {
      if (!ofCsim) this.#waiter.settle("");
    } else if (ofCsim) this.#waiter?.settle(line === "OK" ? information : refusal(line));
  }
}

function parseCsim(line: string): Buffer {
  const [, length, , hex = ""] = /^\+CSIM: *(\d+) *, *("?)((?:[0-9a-f]{2}){2,})\2$/i.exec(line) ?? [];
  // The length counts characters, but some modems count bytes.
  if (Number(length) !== hex.length && Number(length) !== hex.length / 2) {
    throw new MusterError("malformed", "The modem's answer to AT+CSIM is malformed");
  }
  return Buffer.from(hex, "hex");
}

/** TS 27.007, clause 9.2.1. A modem gives the number or the text, as AT+CMEE has it. */
const CAUSES = [
  [3, "operation not allowed", "unsupported-card"],
  [4, "operation not supported", "unsupported-card"],
  [10, "SIM not inserted", "no-card"],
  [11, "SIM PIN required", "card-locked"],
  [12, "SIM PUK required", "card-locked"],
  [13, "SIM failure", "no-card"],
  [14, "SIM busy", "no-card"],
  [15, "SIM wrong", "unsupported-card"],
  [16, "incorrect password", "card-locked"],
] as const;

function refusal(line: string): MusterError {
  if (line === "ERROR") {
    return new MusterError("no-card", "The modem refused AT+CSIM: its SIM card is missing, or it lacks the command");
  }
  const given = line.slice(line.indexOf(":") + 1).trim();
  const known = CAUSES.find(([number, text]) => given === String(number) || given.toLowerCase() === text.toLowerCase());
  if (known) return new MusterError(known[2], `The modem refused AT+CSIM: ${known[1]}`);
  // A modem's own text might quote the command, and so a PIN.
  return new MusterError("no-card", `The modem refused AT+CSIM: ${given.replace(/[0-9a-f]{8,}/gi, "…").slice(0, 80)}`);
}
