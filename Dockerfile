# Any image with Node 24, npm and a shell.
ARG BASE_IMAGE=node:24-slim

FROM ${BASE_IMAGE} AS build
# A mirror of the npm registry, if the build needs one.
ARG NPM_CONFIG_REGISTRY
ENV NPM_CONFIG_AUDIT=false NPM_CONFIG_FUND=false NPM_CONFIG_UPDATE_NOTIFIER=false
WORKDIR /opt/larder
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --include=dev && rm -rf "$HOME/.npm"
COPY . .
# A checkout's modes follow its owner's umask, and the server runs as someone else.
RUN npm run build \
  && npm prune --ignore-scripts --omit=dev --offline \
  && rm -rf src tsconfig*.json .npmrc \
  && chmod -R a+rX,go-w . \
  && chmod a+x dist/cli/main.js scripts/healthcheck.js

FROM ${BASE_IMAGE}
RUN mkdir -p /var/lib/larder /usr/local/bin \
  && chown 65532:65532 /var/lib/larder \
  && ln -s /opt/larder/dist/cli/main.js /usr/local/bin/larder \
  && ln -s /opt/larder/scripts/healthcheck.js /usr/local/bin/larder-healthcheck
COPY --from=build /opt/larder /opt/larder

ARG REVISION
LABEL org.opencontainers.image.title="Larder" \
  org.opencontainers.image.description="A pull-through cache and artifact registry" \
  org.opencontainers.image.licenses="MIT" \
  org.opencontainers.image.version="0.1.0" \
  org.opencontainers.image.revision="${REVISION}"

# Off loopback, Larder is read-only until the config has an auth section.
ENV LISTEN_ADDR=0.0.0.0:8000 NODE_ENV=production
# A number, so that Kubernetes can check runAsNonRoot.
USER 65532:65532
# The default storage.path, ./data, then lies in the volume.
WORKDIR /var/lib/larder
VOLUME /var/lib/larder
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=1m CMD ["larder-healthcheck"]
ENTRYPOINT ["larder"]
CMD ["serve"]
