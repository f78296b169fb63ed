# Envoy in front of a Sendry service: envoy -c deploy/envoy.yaml
#
# Set the three addresses and the x-service-token, add TLS, and keep the file unreadable to others.
# Start sendry-authz with Envoy's address in --trusted-proxies.
# The lines marked BALANCER and CORS are optional. Checked by hand on Envoy 1.40.
static_resources:
  listeners:
    - name: sendry
      address:
        socket_address: { address: 127.0.0.1, port_value: 8000 }
      filter_chains:
        # Behind a load balancer, uncomment both lines marked BALANCER, with its range and the number
        # of balancers in a row. Envoy then believes whoever connects, so nobody else may.
        - name: sendry
          # filter_chain_match: { source_prefix_ranges: [{ address_prefix: 192.0.2.0, prefix_len: 24 }] } # BALANCER
          filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: sendry
                use_remote_address: true
                # xff_num_trusted_hops: 1 # BALANCER
                stream_idle_timeout: 60s
                preserve_external_request_id: true
                always_set_request_id_in_response: true
                # Routing, the check and the service all see the path as the customer sent it.
                normalize_path: false
                merge_slashes: false
                path_with_escaped_slashes_action: KEEP_UNCHANGED

                early_header_mutation_extensions:
                  - name: envoy.http.early_header_mutation.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
                      mutations:
                        # Many frameworks read X_Sendry_Scope or X.Sendry.Scope as X-Sendry-Scope.
                        - remove_on_match:
                            key_matcher:
                              safe_regex: { regex: "[a-z0-9-]*[^a-z0-9:-].*" }
                        - remove_on_match:
                            key_matcher:
                              safe_regex: { regex: "x-(sendry-|original-|envoy-|http-method).*" }
                        # The customer's request id if it is plain and holds no key, else a new one.
                        - append:
                            header:
                              key: x-request-id
                              value: "%CEL(request.id.matches('^[A-Za-z0-9_.:-]+$') && size(request.id) <= 128 && !request.id.contains('sn_') ? request.id : '')%"
                            append_action: OVERWRITE_IF_EXISTS
                            keep_empty_value: true

                route_config:
                  request_headers_to_add:
                    - header:
                        key: x-forwarded-for
                        value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"
                      append_action: OVERWRITE_IF_EXISTS_OR_ADD
                  # Frameworks let these change the method, path or address after it was checked.
                  request_headers_to_remove:
                    - forwarded
                    - x-forwarded-host
                    - x-forwarded-method
                    - x-forwarded-port
                    - x-forwarded-prefix
                    - x-forwarded-protocol
                    - x-forwarded-scheme
                    - x-forwarded-server
                    - x-forwarded-ssl
                    - x-forwarded-uri
                    - x-method-override
                    - x-real-ip
                    - x-rewrite-url
                    - x-service-token
                  virtual_hosts:
                    - name: sendry
                      domains: ["*"]
                      typed_per_filter_config:
                        envoy.filters.http.cors:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.cors.v3.CorsPolicy
                          # The sites whose pages may call the API.
                          # allow_origin_string_match: [{ exact: "https://app.example.com" }] # CORS
                          allow_methods: GET, HEAD, POST, PUT, PATCH, DELETE
                          allow_headers: Authorization, Content-Type, Idempotency-Key, X-Org-Id, X-Request-Id, traceparent, tracestate
                          expose_headers: RateLimit-Limit, RateLimit-Remaining, RateLimit-Reset, Retry-After, WWW-Authenticate, X-Request-Id, X-Sendry-Stale
                          max_age: "600"
                      response_headers_to_add:
                        - header: { key: vary, value: Origin }
                      routes:
                        # The routes that sendry-authz serves and checks itself.
                        - match:
                            safe_regex:
                              regex: /(v1/(api-keys|sessions|me|audit-events)|dashboard)(/.*)?
                          route: { cluster: sendry_authz, timeout: 0s }
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
                        # A route that is not in the route table is refused here, which covers
                        # /authorize, /admin, /access, /metrics and /forward-auth.
                        - match: { prefix: / }
                          # The default would cut off any answer at 15 s. stream_idle_timeout applies.
                          route: { cluster: sendry_service, timeout: 0s }

                http_filters:
                  # A preflight has no credential, so it is answered here and goes no further.
                  - name: envoy.filters.http.cors
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.cors.v3.Cors
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: { code: ServiceUnavailable }
                      # Authorization is always sent.
                      allowed_headers:
                        patterns:
                          - exact: x-org-id
                          - exact: x-request-id
                          - exact: traceparent
                          - exact: tracestate
                      http_service:
                        server_uri:
                          uri: http://sendry_authz
                          cluster: sendry_authz
                          timeout: 3s
                        path_prefix: /forward-auth/envoy
                        authorization_request:
                          headers_to_add:
                            - { key: x-service-token, value: sn_svc_REPLACE_ME }
                            - key: x-forwarded-for
                              value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%"
                        authorization_response:
                          # These replace the customer's headers of the same names.
                          allowed_upstream_headers:
                            patterns:
                              - prefix: x-sendry-
                          allowed_client_headers:
                            patterns:
                              - exact: content-type
                              - exact: www-authenticate
                              - exact: retry-after
                              - exact: x-sendry-stale
                              - prefix: ratelimit-
                          allowed_client_headers_on_success:
                            patterns:
                              - prefix: ratelimit-
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

                # Envoy treats a 5xx from the check as a failure and drops its body. Its own
                # 502, 503 and 504 are plain text.
                local_reply_config:
                  mappers:
                    - filter:
                        status_code_filter:
                          comparison:
                            op: GE
                            value: { default_value: 500, runtime_key: sendry.unavailable_status }
                      status_code: 503
                      headers_to_add:
                        - header: { key: retry-after, value: "1" }
                          append_action: OVERWRITE_IF_EXISTS_OR_ADD
                      body:
                        inline_string: '{"error":{"code":"unavailable","message":"The service cannot answer right now. Try again shortly."}}'
                      body_format_override:
                        content_type: application/json
                        text_format_source: { inline_string: "%LOCAL_REPLY_BODY%" }

  clusters:
    - name: sendry_authz
      type: STRICT_DNS
      connect_timeout: 1s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          common_http_protocol_options:
            idle_timeout: 10s # sendry-authz closes a connection that is idle for 15 s.
          explicit_http_config:
            http_protocol_options: {}
      load_assignment:
        cluster_name: sendry_authz
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 8080 }
    - name: sendry_service
      type: STRICT_DNS
      connect_timeout: 1s
      load_assignment:
        cluster_name: sendry_service
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 3000 }
