import { useLayoutEffect, useState } from "preact/hooks";

/** A value that lives outside the components, and renders those that use it again when it changes. */
export class Store<Value> {
  #value: Value;
  readonly #listeners = new Set<(value: Value) => void>();

  constructor(value: Value) {
    this.#value = value;
  }

  get value(): Value {
    return this.#value;
  }

  set(value: Value): void {
    this.#value = value;
    for (const listener of this.#listeners) listener(value);
  }

  subscribe(listener: (value: Value) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }
}

export function useStore<Value>(store: Store<Value>): Value {
  const [, setSeen] = useState(store.value);
  useLayoutEffect(() => store.subscribe(setSeen), [store]);
  return store.value;
}

/** A setting in the browser's storage. Where the browser refuses storage, nothing is remembered. */
export function remembered(
  area: "localStorage" | "sessionStorage",
  name: string,
): { read(): string | undefined; write(value: string | undefined): void } {
  const key = `hooktender.${name}`;
  const attempt = <Result>(use: (storage: Storage) => Result): Result | undefined => {
    try {
      return use(window[area]);
    } catch {
      return undefined;
    }
  };
  return {
    read: () => attempt((storage) => storage.getItem(key)) ?? undefined,
    write: (value) => attempt((storage) => (value ? storage.setItem(key, value) : storage.removeItem(key))),
  };
}
