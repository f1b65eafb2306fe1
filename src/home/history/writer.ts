import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../core/errors.ts";
import type { Logger } from "../../core/log.ts";
import type { Recorder } from "./recorder.ts";

const PAUSE_MS = 400;
/** Between the batches that follow a storm. */
const SHORT_PAUSE_MS = 20;

/** Writes what is noted, until the function that it returns is called. That one writes what is left. */
export function keepWriting(recorder: Recorder, log: Logger | undefined): () => Promise<void> {
  const closing = new AbortController();
  let trouble: string | undefined;
  async function write(): Promise<boolean> {
    try {
      const more = await recorder.write(closing.signal.aborted);
      trouble = undefined;
      return more;
    } catch (error) {
      const cause = messageOf(error);
      if (cause !== trouble) log?.warn({ cause }, "cannot write subscribers' histories, so events are dropped");
      trouble = cause;
      return false;
    }
  }
  async function run(): Promise<void> {
    let pauseMs = PAUSE_MS;
    while (await sleep(pauseMs, true, { signal: closing.signal }).catch(() => false)) {
      pauseMs = (await write()) ? SHORT_PAUSE_MS : PAUSE_MS;
    }
    while (!trouble && (await write()));
  }
  const running = run();
  return (): Promise<void> => {
    closing.abort();
    return running;
  };
}
