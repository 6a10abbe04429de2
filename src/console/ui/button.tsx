import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Icon, type IconName } from "./icon.tsx";

interface ButtonProps {
  label: string;
  icon?: IconName;
  /** With `icon`, the label is only read out and shown as a tip. */
  look?: "primary" | "icon";
  /** Why it cannot be pressed. Unlike a disabled button, it keeps the keyboard's focus. */
  blocked?: string;
  /** Without it, the button submits its form. */
  onClick?(): void;
}

export function Button({ label, icon, look, blocked, onClick }: ButtonProps): VNode {
  const bare = look === "icon";
  return (
    <button
      type={onClick ? "button" : "submit"}
      class={bare ? "button bare" : `button ${look ?? ""}`}
      aria-label={bare ? label : undefined}
      aria-disabled={blocked !== undefined}
      title={blocked ?? (bare ? label : undefined)}
      onClick={(event) => (blocked === undefined ? onClick?.() : event.preventDefault())}
    >
      {icon && <Icon name={icon} />}
      {!bare && label}
    </button>
  );
}

export function CopyButton({ text, ...props }: Pick<ButtonProps, "label" | "look"> & { text: string }): VNode {
  const [copied, setCopied] = useState<boolean>();
  useEffect(() => {
    const timer = setTimeout(() => setCopied(undefined), 2000);
    return () => clearTimeout(timer);
  }, [copied]);
  const outcome = copied
    ? ({ icon: "check", label: "Copied" } as const)
    : ({ icon: "alert", label: "The browser refused to copy" } as const);
  return (
    <Button icon="copy" {...props} {...(copied !== undefined && outcome)} onClick={() => copy(text).then(setCopied)} />
  );
}

async function copy(text: string): Promise<boolean> {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    // A page on plain HTTP has no clipboard API, unless it is on loopback.
    const fill = (event: ClipboardEvent): void => {
      event.clipboardData?.setData("text/plain", text);
      event.preventDefault();
    };
    document.addEventListener("copy", fill);
    const copied = document.execCommand("copy");
    document.removeEventListener("copy", fill);
    return copied;
  }
}
