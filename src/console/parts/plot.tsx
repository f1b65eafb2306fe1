import type { VNode } from "preact";
import type { Activity } from "../types.ts";
import { duration, number } from "../words.ts";

/** The next of 2, 4, 10, 20, 40… so that the middle line is a whole number too. */
function scaleFor(most: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(most, 1)));
  return power * ([2, 4].find((step) => most <= step * power) ?? 10);
}

export function Plot({ activity, of }: { activity: Activity; of: "attaches" | "refusals" }): VNode {
  const { items, stepSeconds } = activity;
  const values = items.map((item) => item[of]);
  const most = Math.max(0, ...values);
  const top = scaleFor(most);
  const span = duration(items.length * stepSeconds);
  const step = duration(stepSeconds);
  return (
    <>
      <p class="total">
        <strong>{number(values.reduce((sum, value) => sum + value, 0))}</strong> in the last {span}
      </p>
      <div
        class={`plot ${of}`}
        role="img"
        aria-label={`At most ${most} ${of} in ${step}; lately ${values.at(-1) ?? 0}`}
      >
        <div class="scale">
          {[top, top / 2, 0].map((mark) => (
            <span key={mark}>{number(mark)}</span>
          ))}
        </div>
        <svg viewBox={`0 0 ${items.length || 1} 100`} preserveAspectRatio="none" aria-hidden="true">
          <path d={[0, 50, 100].map((y) => `M0 ${y}H${items.length || 1}`).join("")} />
          {items.map(({ at, [of]: value }, index) => {
            const height = value && Math.max(1.5, (100 * value) / top);
            return (
              <rect key={at} x={index + 0.12} width={0.76} y={100 - height} height={height}>
                <title>{`${number(value)} at ${new Date(at).toLocaleTimeString()}`}</title>
              </rect>
            );
          })}
        </svg>
        <div class="times">
          <span>{span} ago</span>
          <span>{step} a bar</span>
          <span>now</span>
        </div>
      </div>
    </>
  );
}
