# Traefik 3 in front of a Sendry service, for the file provider:
#
#   SENDRY_SERVICE_TOKEN=sn_svc_… traefik --entrypoints.web.address=127.0.0.1:8000 \
#     --providers.file.filename=deploy/traefik.yaml
#
# Set the addresses, and start sendry-authz with Traefik's address in --trusted-proxies.
# Keep the log level above DEBUG, at which Traefik prints the token.
#
# Behind a load balancer, add --entrypoints.web.forwardedheaders.trustedips=RANGE, and add the range
# to --trusted-proxies too. SENDRY_CORS_ORIGINS lists, with spaces between, the sites whose pages
# may call the API, such as https://app.example.com.
#
# When sendry-authz is out of reach, Traefik answers an empty 500, which it has no setting to change
# without a server for error pages.
http:
  routers:
    # The routes that sendry-authz serves and checks itself.
    sendry-authz:
      rule: PathRegexp(`^/(v1/(api-keys|sessions|me|audit-events)|dashboard)(/|$)`)
      priority: 2
      middlewares: [sendry-cors]
      service: sendry-authz
    # A route that is not in the route table is refused here, which covers /authorize, /admin,
    # /access, /metrics and /forward-auth.
    sendry-service:
      rule: PathPrefix(`/`)
      priority: 1
      middlewares: [sendry-cors, sendry-add-token, sendry-check, sendry-remove-token]
      service: sendry-service

  middlewares:
    # A preflight has no credential, so it is answered here and goes no further.
    sendry-cors:
      headers:
        addVaryHeader: true
        # {{ with env "SENDRY_CORS_ORIGINS" }}
        accessControlAllowOriginList: {{ splitList " " . | compact | toJson }}
        accessControlAllowMethods: [GET, HEAD, POST, PUT, PATCH, DELETE]
        accessControlAllowHeaders:
          [Authorization, Content-Type, Idempotency-Key, X-Org-Id, X-Request-Id, traceparent, tracestate]
        accessControlExposeHeaders: [RateLimit-Limit, RateLimit-Remaining, RateLimit-Reset, Retry-After, WWW-Authenticate, X-Request-Id, X-Sendry-Stale]
        accessControlMaxAge: 600
        # {{ end }}
    sendry-add-token:
      headers:
        customRequestHeaders:
          X-Service-Token: '{{ env "SENDRY_SERVICE_TOKEN" }}'
          # A header named in Connection would be dropped after the check had set it.
          Connection: ""
          # Traefik believes all of these from a balancer, which passes on the customer's own.
          # The first two would choose what is checked: keep them while trustForwardHeader is on.
          X-Forwarded-Method: ""
          X-Forwarded-Uri: ""
          X-Forwarded-Host: ""
          X-Forwarded-Port: ""
          X-Forwarded-Prefix: ""
          X-Forwarded-Tls-Client-Cert: ""
          X-Forwarded-Tls-Client-Cert-Info: ""
          X-Real-Ip: ""
    sendry-check:
      forwardAuth:
        address: http://127.0.0.1:8080/forward-auth/traefik
        # The entry point has dropped X-Forwarded-For unless it came from one of its trustedips.
        trustForwardHeader: true
        authRequestHeaders:
          [Authorization, X-Service-Token, X-Org-Id, X-Request-Id, traceparent, tracestate]
        # Removes every matching header of the customer's, and then copies those of the answer.
        # Many frameworks read X_Sendry_Scope or X.Sendry.Scope as X-Sendry-Scope.
        authResponseHeadersRegex: (?i)[^a-z0-9-]|^x-(sendry-|original-|request-id$)|^ratelimit-
    sendry-remove-token:
      headers:
        customRequestHeaders:
          X-Service-Token: ""
          # Frameworks let these change the method, path, scheme or address after it was checked.
          Forwarded: ""
          X-Forwarded-Protocol: ""
          X-Forwarded-Scheme: ""
          X-Forwarded-Ssl: ""
          X-HTTP-Method: ""
          X-HTTP-Method-Override: ""
          X-Method-Override: ""
          X-Rewrite-URL: ""

  services:
    sendry-authz:
      loadBalancer:
        serversTransport: sendry-authz
        servers:
          - url: http://127.0.0.1:8080
    sendry-service:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000

  serversTransports:
    sendry-authz:
      forwardingTimeouts:
        idleConnTimeout: 10s # sendry-authz closes a connection that is idle for 15 s.
