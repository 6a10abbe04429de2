import { CoreV1Api } from "@kubernetes/client-node";
import { decodeText } from "../../resources/text.ts";
import { generateKey, Keyring, type KeySource } from "../../routes/keyring.ts";
import { pause } from "../../runtime/retry.ts";
import type { Logger } from "../../telemetry/logger.ts";
import { explain, type KubernetesClient, statusCodeOf } from "./client.ts";
import { toSecret } from "./objects.ts";
import { Reflector } from "./reflector.ts";

const DATA_KEY = "keys";
const CHECK_MS = 500;

export interface SealingKeyOptions {
  client: KubernetesClient;
  namespace: string;
  name: string;
  logger: Logger;
  signal: AbortSignal;
}

/** Follows the Secret that holds the keyring, and creates it whenever it is absent. One that exists is never changed. */
export function followSealingKey(options: SealingKeyOptions): { keys: KeySource; stopped: Promise<unknown> } {
  const { client, namespace, name, logger, signal } = options;
  const api = client.api(CoreV1Api);
  let current: { text: string; keyring?: Keyring } | undefined;
  const reflector = new Reflector({
    ...options,
    path: `/api/v1/namespaces/${namespace}/secrets`,
    selectors: { fieldSelector: `metadata.name=${name}` },
    convert: (object) => decodeText(toSecret(object).data.get(DATA_KEY) ?? Buffer.alloc(0)) ?? "",
    onPut(text) {
      if (text !== current?.text) current = { text, keyring: Keyring.parse(text) };
      if (!current.keyring)
        logger.error({ namespace, name, key: DATA_KEY }, "The sealing Secret has no usable key; mend or delete it");
    },
    onGone() {
      current = undefined;
    },
  });

  async function createWhenAbsent(): Promise<void> {
    for (let failures = 0; !signal.aborted; await pause(CHECK_MS * Math.min(failures + 1, 10), signal)) {
      if (current || reflector.waitingFor()) continue;
      try {
        await api.createNamespacedSecret({
          namespace,
          body: { metadata: { name }, stringData: { [DATA_KEY]: generateKey() } },
        });
        logger.info({ namespace, name }, "Created the sealing key");
        failures = 0;
      } catch (error) {
        // A conflict: another replica was first.
        if (statusCodeOf(error) !== 409 && failures++ % 10 === 0)
          logger.warn({ namespace, name, error: explain(error) }, "Cannot create the sealing key");
      }
    }
  }

  return { keys: () => current?.keyring, stopped: Promise.all([reflector.stopped, createWhenAbsent()]) };
}
