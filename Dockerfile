# Two images, both run by a user other than root: `proxy` ends TLS, and `sunbid` runs the service and the desk.
FROM debian:bookworm-slim AS proxy
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates caddy \
 && rm -rf /var/lib/apt/lists/* \
 && install -d -o caddy -g caddy /var/lib/caddy
COPY deploy/Caddyfile /etc/caddy/Caddyfile
USER caddy
ENV HOME=/var/lib/caddy
EXPOSE 8080 8443
CMD ["caddy", "run", "--config", "/etc/caddy/Caddyfile"]

FROM debian:bookworm-slim AS sunbid
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates curl libgomp1 python3 python3-venv tini \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 10001 --create-home --home-dir /data sunbid
COPY pyproject.toml README.md LICENSE .ci/versions.txt /src/
COPY sunbid /src/sunbid
RUN python3 -m venv /opt/sunbid \
 && /opt/sunbid/bin/pip install --no-cache-dir --constraint /src/versions.txt '/src[link]' \
 && rm -rf /src
USER sunbid
ENV HOME=/data PATH=/opt/sunbid/bin:/usr/bin:/bin
# Prefect unpacks its page into a folder, and the one in its own package belongs to root.
ENV PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=2m CMD ["curl", "--fail", "--silent", "--noproxy", "*", "http://127.0.0.1:8000/health"]
ENTRYPOINT ["tini", "--", "sunbid"]
CMD ["serve", "/data/site", "--web", "--host", "0.0.0.0"]
