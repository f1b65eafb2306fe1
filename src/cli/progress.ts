import { SingleBar } from "cli-progress";

export interface Progress {
  update(done: number): void;
  stop(): void;
}

const BAR_AFTER_MS = 300;
const BAR_EVERY_MS = 100;
const LINE_EVERY_MS = 3000;

/** Shows long work on standard error: a bar on a terminal, else a line every few seconds. Quick work shows nothing. */
export function progress(label: string, total?: number): Progress {
  const onTerminal = process.stderr.isTTY;
  let due = performance.now() + (onTerminal ? BAR_AFTER_MS : LINE_EVERY_MS);
  let latest = 0;
  let bar: SingleBar | undefined;

  function drawBar(): void {
    if (!bar) {
      // With wrapping left alone, an interrupt leaves the terminal as it was.
      const format = total ? "{label} [{bar}] {value}/{total}" : "{label}: {value}";
      bar = new SingleBar({ format, stream: process.stderr, clearOnComplete: true, linewrap: true, barsize: 30 });
      bar.start(total ?? 0, latest, { label });
    }
    bar.update(latest);
  }

  function show(): void {
    const now = performance.now();
    if (now < due) return;
    due = now + (onTerminal ? BAR_EVERY_MS : LINE_EVERY_MS);
    if (onTerminal) drawBar();
    else process.stderr.write(`${label}: ${latest}${total ? ` of ${total}` : ""}\n`);
  }

  // The timer covers work that waits; `update` covers work that never yields to the timer.
  const timer = setInterval(show, BAR_AFTER_MS).unref();
  return {
    update(done: number): void {
      latest = done;
      show();
    },
    stop(): void {
      due = Number.POSITIVE_INFINITY;
      clearInterval(timer);
      bar?.stop();
    },
  };
}

/** Passes items through, showing how many have gone by. */
export async function* counted<T>(
  label: string,
  items: Iterable<T> | AsyncIterable<T>,
  total?: number,
): AsyncGenerator<T> {
  const shown = progress(label, total);
  let done = 0;
  try {
    for await (const item of items) {
      shown.update(++done);
      yield item;
    }
  } finally {
    shown.stop();
  }
}
