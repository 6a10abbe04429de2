# BUILD_IMAGE needs Node 24 with its headers, npm, python3, make and g++.
# RUNTIME_IMAGE needs only the same major version of Node and a C library at least as new: no shell is used.
ARG BUILD_IMAGE=docker.io/library/node:24-bookworm
ARG RUNTIME_IMAGE=docker.io/library/node:24-bookworm-slim

FROM ${BUILD_IMAGE} AS modules
ARG NPM_REGISTRY=https://registry.npmjs.org/
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
# Both secrets are optional: a CA to trust, and a login to the registry.
RUN --mount=type=secret,id=ca --mount=type=secret,id=npmrc \
    if [ -f /run/secrets/ca ]; then export NODE_EXTRA_CA_CERTS=/run/secrets/ca; fi \
 && install="npm ci --ignore-scripts --no-audit --no-fund --registry=${NPM_REGISTRY} --userconfig=/run/secrets/npmrc" \
 && $install --omit=dev \
 && mv node_modules/better-sqlite3/deps node_modules/better-sqlite3/src /tmp/ \
 && find node_modules -type f \( -name '*.d.ts' -o -name '*.d.[cm]ts' -o -name '*.map' \) -delete \
 && mv node_modules /runtime-modules \
 && $install \
 && rm -rf /root/.npm /tmp/*

# A stage of its own, so that the two minutes of compiling are spent again only when this one package changes.
FROM ${BUILD_IMAGE} AS sqlite
WORKDIR /sqlite
COPY --from=modules /app/node_modules/better-sqlite3/ ./
# Since Node 24.19, ObjectWrap's header adds a cleanup hook whose removal aborts the process when a statement is
# collected outside JavaScript. better-sqlite3 12 closes its databases through a hook of its own, so it is built without.
RUN prefix="$(dirname "$(dirname "$(command -v node)")")" \
 && sed -Ei '/^ *(Add|Remove)CleanupHook\(\);$/d' "$prefix/include/node/node_object_wrap.h" \
 && npm run build-release -- --nodedir="$prefix" --jobs=max \
 && strip -o /better_sqlite3.node build/Release/better_sqlite3.node \
 && ! grep -q RemoveEnvironmentCleanupHook /better_sqlite3.node \
 && rm -rf build

FROM modules AS build
COPY . .
RUN npm run build && rm -f dist/.tsbuildinfo

FROM ${RUNTIME_IMAGE}
WORKDIR /app
COPY --from=modules /runtime-modules/ node_modules/
COPY --from=sqlite /better_sqlite3.node node_modules/better-sqlite3/build/Release/
COPY --from=build /app/package.json ./
COPY --from=build /app/bin/ bin/
COPY --from=build /app/dist/ dist/
# Distroless images keep Node in /nodejs/bin. Few arenas keep glibc from holding memory for each of 64 threads.
ENV PATH=/usr/local/bin:/usr/bin:/bin:/nodejs/bin NODE_ENV=production UV_THREADPOOL_SIZE=64 MALLOC_ARENA_MAX=2
USER 65532:65532
EXPOSE 8080 8081 9464
ENTRYPOINT ["node", "/app/bin/hooktender.cjs"]
CMD ["--help"]
