import { readFileSync } from "node:fs";
import { join } from "node:path";
import { run, scratchFolder } from "./processes.ts";

/** A throwaway certificate authority. Everything is given both as PEM text and as a file. */
export async function createAuthority(name = "Hooktender test CA") {
  const folder = scratchFolder("certificates");
  let made = 0;
  async function create(subject, ...options) {
    const stem = join(folder, String(made++));
    const [certificateFile, keyFile] = [`${stem}.crt`, `${stem}.key`];
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 7".split(" ");
    await run("openssl", [
      ...request,
      "-subj",
      `/CN=${subject}`,
      "-keyout",
      keyFile,
      "-out",
      certificateFile,
      ...options,
    ]);
    return {
      certificateFile,
      keyFile,
      certificate: readFileSync(certificateFile, "utf8"),
      key: readFileSync(keyFile, "utf8"),
    };
  }
  const root = await create(name);
  return {
    ca: root.certificate,
    caFile: root.certificateFile,
    /** Good for a server or a client. */
    issue: (subject, alternativeNames = ["IP:127.0.0.1", "DNS:localhost"]) =>
      create(
        subject,
        ...["-CA", root.certificateFile, "-CAkey", root.keyFile],
        ...["-addext", "basicConstraints=CA:FALSE", "-addext", `subjectAltName=${alternativeNames.join(",")}`],
      ),
  };
}
