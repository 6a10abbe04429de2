import { UsageError } from "../../runtime/errors.ts";

export interface Address {
  host: string;
  port: number;
  text: string;
}

export function addressOf({ host, port }: { host: string; port: number }): Address {
  return { host, port, text: host.includes(":") ? `[${host}]:${port}` : `${host}:${port}` };
}

export function parseAddress(text: string): Address {
  const match = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text.trim());
  const host = match?.[1] ?? match?.[2];
  const port = Number(match?.[3]);
  if (host === undefined || port < 1 || port > 65_535) {
    const shown = text.replace(/^.*@/s, "…@");
    throw new UsageError(`"${shown}" is not a broker address. Give --brokers as HOST:PORT, such as kafka:9092.`);
  }
  return addressOf({ host, port });
}
