# The service and the desk behind TLS. See docs/how-to/docker.md.
name: sunbid

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  sunbid:
    <<: *confined
    build:
      context: ..
      target: sunbid
    command: [serve, /data/site, --web, --host, 0.0.0.0, --public-url, "https://${DESK_HOST:?Set DESK_HOST in deploy/.env}"]
    env_file: .env
    environment:
      # The desk's port is not published, so only the proxy can say who is calling.
      FORWARDED_ALLOW_IPS: "*"
    volumes: [data:/data]
    stop_grace_period: 90s

  proxy:
    <<: *confined
    build:
      context: ..
      target: proxy
    environment:
      DESK_HOST: ${DESK_HOST}
    ports: ["80:8080", "443:8443"]
    volumes: [certificates:/var/lib/caddy]
    depends_on: [sunbid]

volumes:
  data:
  certificates:
