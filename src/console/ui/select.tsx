import type { VNode } from "preact";

interface SelectProps {
  label: string;
  value: string | undefined;
  /** What the empty value is called. */
  any: string;
  options: (string | [value: string, label: string])[];
  onChange(value: string): void;
}

/** A value that came from the URL is listed even when it is not among the options. */
export function Select({ label, value = "", any, options, onChange }: SelectProps): VNode {
  const labels = new Map([
    ["", any],
    ...options.map((each): [string, string] => (typeof each === "string" ? [each, each] : each)),
  ]);
  if (!labels.has(value)) labels.set(value, value);
  return (
    <select
      aria-label={label}
      class={value && "set"}
      value={value}
      onChange={(event) => onChange(event.currentTarget.value)}
    >
      {[...labels].map(([each, text]) => (
        <option key={each} value={each}>
          {text}
        </option>
      ))}
    </select>
  );
}
