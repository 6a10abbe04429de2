import { signingSecretProblem } from "../../delivery/signing.ts";
import type { AlertSpec } from "../../resources/fields.ts";
import type { AlertRoute } from "../../routes/route.ts";
import type { Compilation } from "./compilation.ts";

/** An alert that cannot be used is left out: it must never hold up deliveries. */
export function compileAlerts(compilation: Compilation, alerts: AlertSpec[], ownSecrets: string[]): AlertRoute[] {
  return alerts.flatMap(({ type, urlFrom, events, secretRef }, index) =>
    compilation.optional(() => {
      const field = `spec.alerts[${index}]`;
      const url = compilation.url(`${field}.urlFrom`, urlFrom);
      const secrets = secretRef
        ? compilation.secretLines(`${field}.secretRef`, secretRef, signingSecretProblem)
        : ownSecrets;
      return { type, url, events, signingSecrets: type === "webhook" ? secrets : [] };
    }),
  );
}
