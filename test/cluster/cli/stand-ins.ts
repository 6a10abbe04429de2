import { once } from "node:events";
import { readFileSync } from "node:fs";
import { request as plainRequest } from "node:http";
import { createServer, request as tlsRequest } from "node:https";
import { connect } from "node:net";
import { WebSocketServer } from "ws";

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: server.address().port, stop: () => server.close().closeAllConnections() };
}

/** The port-forward end of a kubelet, which the real API server dials. Only `ports` can be reached. */
export async function startKubelet({ certificate: cert, key }, ports) {
  const server = createServer({ cert, key });
  const sockets = new WebSocketServer({ server, handleProtocols: () => "v4.channel.k8s.io" });
  const forwarded = [];
  sockets.on("connection", (socket, { url }) => {
    const port = Number(new URLSearchParams(url.split("?")[1]).get("port"));
    if (!ports.includes(port)) return socket.close();
    forwarded.push(port);
    for (const channel of [0, 1]) socket.send(Buffer.from([channel, port & 0xff, port >> 8]));
    const pod = connect(port, "127.0.0.1");
    pod.on("data", (chunk) => socket.send(Buffer.concat([Buffer.from([0]), chunk])));
    pod.on("error", () => {}).on("close", () => socket.close());
    socket.on("message", (message) => pod.write(message.subarray(1)));
    socket.on("error", () => {}).on("close", () => pod.destroy());
  });
  const cut = () => {
    for (const socket of sockets.clients) socket.terminate();
  };
  return { ...(await listening(server)), forwarded, cut };
}

/**
 * In front of the API server, two things that it cannot do on loopback. A client certificate stands for the token in
 * `tokens` under its name. And a service proxy call that RBAC has allowed, which ends in 503 for want of an endpoint,
 * goes to `managementUrl` without its Authorization header.
 */
export async function startGateway({ authority, apiServer, tokens, managementUrl }) {
  const { certificate: cert, key } = await authority.issue("gateway");
  const ca = readFileSync(
    JSON.parse(readFileSync(apiServer.kubeconfig, "utf8")).clusters[0].cluster["certificate-authority"],
  );
  const options = { cert, key, ca: authority.ca, requestCert: true, rejectUnauthorized: false };
  const server = createServer(options, async (incoming, response) => {
    const { method, url, socket } = incoming;
    const { authorization, connection: _, upgrade: __, ...headers } = incoming.headers;
    const body = Buffer.concat(await incoming.toArray());
    const ask = (request, to, more) =>
      new Promise((resolve, reject) =>
        request(to, { method, headers, ...more }, resolve)
          .on("error", reject)
          .end(body),
      );
    const name = socket.authorized && socket.getPeerCertificate().subject?.CN;
    const bearer = name ? `Bearer ${tokens[name]}` : authorization;
    let answer = await ask(tlsRequest, apiServer.url + url, { headers: { ...headers, authorization: bearer }, ca });
    const [, proxied] = url.split(":management/proxy");
    if (proxied && answer.resume().statusCode === 503) answer = await ask(plainRequest, managementUrl + proxied);
    answer.pipe(response.writeHead(answer.statusCode, answer.headers));
  });
  return listening(server);
}
