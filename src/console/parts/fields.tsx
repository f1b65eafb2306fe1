import type { VNode } from "preact";
import { useId } from "preact/hooks";
import type { Parent } from "./layout.tsx";

// Fields keep their own text, and a form is read when it is sent. So fresh data never overwrites what is being typed.

interface FieldProps {
  label: string;
  name: string;
  hint?: string;
  initial?: string | number | null | undefined;
  required?: boolean;
  kind?: "text" | "digits" | "number" | "secret" | "lines";
  options?: [value: string, label: string][];
}

export function Field({ label, name, hint, initial, required, kind = "text", options }: FieldProps): VNode {
  const id = useId();
  const text = String(initial ?? "");
  const shared = { id, name, required, "aria-describedby": hint && `${id}-hint` };
  const typed = { ...shared, defaultValue: text, autocomplete: "off", spellcheck: false };
  function control(): VNode {
    if (options) {
      return (
        <select {...shared}>
          {options.map(([value, words]) => (
            <option key={value} value={value} selected={value === text}>
              {words}
            </option>
          ))}
        </select>
      );
    }
    if (kind === "lines") return <textarea {...typed} rows={4} />;
    if (kind === "number") return <input {...typed} type="number" min={0} step="any" />;
    if (kind === "secret") return <input {...typed} type="password" />;
    return <input {...typed} type="text" inputMode={kind === "digits" ? "numeric" : "text"} />;
  }
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {control()}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export function Check({
  name,
  value,
  initial,
  children,
}: Parent & { name: string; value?: string; initial?: boolean }): VNode {
  return (
    <label class="check">
      <input type="checkbox" name={name} value={value ?? "true"} defaultChecked={initial} />
      {children}
    </label>
  );
}

export const textIn = (form: FormData, name: string): string => String(form.get(name) ?? "").trim();
export const numberIn = (form: FormData, name: string): number | undefined =>
  textIn(form, name) === "" ? undefined : Number(textIn(form, name));
