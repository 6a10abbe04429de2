# BUILD_IMAGE needs Node 24, npm and a shell. RUNTIME_IMAGE needs only Node 24.
ARG BUILD_IMAGE=docker.io/library/node:24-bookworm-slim
ARG RUNTIME_IMAGE=docker.io/library/node:24-bookworm-slim

FROM ${BUILD_IMAGE} AS modules
ARG NPM_REGISTRY
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
# Both secrets are optional: a CA to trust, and a login to the registry.
# Nothing is compiled: on Node 24 the program loads better-sqlite3-13, which ships its binaries.
RUN --mount=type=secret,id=ca --mount=type=secret,id=npmrc \
    if [ -f /run/secrets/ca ]; then export NODE_EXTRA_CA_CERTS=/run/secrets/ca; fi \
 && install="npm ci --ignore-scripts --no-audit --no-fund ${NPM_REGISTRY:+--registry=$NPM_REGISTRY} --userconfig=/run/secrets/npmrc" \
 && $install --omit=dev \
 && rm -r node_modules/better-sqlite3 node_modules/better-sqlite3-13/deps node_modules/better-sqlite3-13/src \
 && find node_modules/better-sqlite3-13/prebuilds -type f ! -name 'linux*' -delete \
 && find node_modules -type f \( -name '*.d.ts' -o -name '*.d.[cm]ts' -o -name '*.map' \) -delete \
 && mv node_modules /runtime-modules \
 && $install \
 && rm -rf /root/.npm /tmp/*

FROM modules AS build
COPY . .
RUN npm run build && rm -f dist/.tsbuildinfo

FROM ${RUNTIME_IMAGE}
WORKDIR /app
COPY --from=modules /runtime-modules/ node_modules/
COPY --from=build /app/package.json ./
COPY --from=build /app/bin/ bin/
COPY --from=build /app/dist/ dist/
# Distroless images keep Node in /nodejs/bin. Few arenas keep glibc from holding memory for each of 64 threads.
ENV PATH=/usr/local/bin:/usr/bin:/bin:/nodejs/bin NODE_ENV=production UV_THREADPOOL_SIZE=64 MALLOC_ARENA_MAX=2
USER 65532:65532
EXPOSE 8080 8081 9464
ENTRYPOINT ["node", "/app/bin/hooktender.cjs"]
CMD ["--help"]
