import type { Named, Service } from "../port.ts";
import type { PodAddresses } from "./objects.ts";

/** Keeps a route within the size of a record. */
const MAX_ADDRESSES = 1000;

/** Joins each headless Service with its pods' addresses, which are watched apart and arrive in any order. */
export class ServiceTable {
  readonly #services = new Map<string, Service>();
  readonly #slices = new Map<string, Map<string, string[]>>();
  readonly #onChange: (service: Service) => void;

  constructor(onChange: (service: Service) => void) {
    this.#onChange = onChange;
  }

  putService(service: Service): void {
    this.#services.set(keyOf(service), service);
    this.#join(keyOf(service));
  }

  removeService(service: Service): void {
    this.#services.delete(keyOf(service));
  }

  /** No addresses: the slice is gone. */
  putPods(pods: PodAddresses): void {
    const key = keyOf(pods);
    const slices = this.#slices.get(key) ?? new Map<string, string[]>();
    if (pods.addresses.length > 0) slices.set(pods.slice, pods.addresses);
    else slices.delete(pods.slice);
    if (slices.size > 0) this.#slices.set(key, slices);
    else this.#slices.delete(key);
    this.#join(key);
  }

  #join(key: string): void {
    const service = this.#services.get(key);
    if (!service) return;
    const isHeadless = service.backedBy === "pods" && service.addresses.length === 0;
    const pods = isHeadless ? [...(this.#slices.get(key)?.values() ?? [])].flat() : [];
    this.#onChange({ ...service, addresses: [...service.addresses, ...pods.sort().slice(0, MAX_ADDRESSES)] });
  }
}

function keyOf({ namespace, name }: Named): string {
  return `${namespace}/${name}`;
}
