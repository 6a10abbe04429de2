import type { VNode } from "preact";
import { remembered } from "../client/store.ts";
import { Button } from "./button.tsx";

const chosen = remembered("localStorage", "theme");

export function applyTheme(theme = chosen.read()): void {
  document.documentElement.dataset.theme = theme ?? "";
}

/** Switching back to the system's theme forgets the choice, so that the page follows the system again. */
export function ThemeButton(): VNode {
  const toggle = (): void => {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    const next = (document.documentElement.dataset.theme || system) === "dark" ? "light" : "dark";
    const theme = next === system ? undefined : next;
    chosen.write(theme);
    applyTheme(theme);
  };
  return <Button look="icon" icon="theme" label="Switch between light and dark" onClick={toggle} />;
}
