import { remembered, Store } from "./store.ts";

const saved = remembered("sessionStorage", "credential");

export const session = new Store<{ credential?: string; problem?: string }>({ credential: saved.read() });

export function signIn(pasted: string): void {
  const credential = pasted.trim().replace(/^Bearer\s+/i, "");
  if (!/^[\x20-\x7e]+$/.test(credential)) {
    signOut("That is empty, or holds characters that no key or token has. Copy it again.");
    return;
  }
  saved.write(credential);
  session.set({ credential });
}

export function signOut(problem?: string): void {
  saved.write(undefined);
  session.set({ problem });
}
