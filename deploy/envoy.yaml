# Envoy in front of a Sendry service: envoy -c deploy/envoy.yaml
#
# Set the three addresses and the x-service-token, add TLS, and keep the file unreadable to others.
# Start sendry-authz with Envoy's address in --trusted-proxies.
# Checked against Envoy's documentation and source, but never run.
static_resources:
  listeners:
    - name: sendry
      address:
        socket_address: { address: 127.0.0.1, port_value: 8000 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: sendry
                use_remote_address: true
                preserve_external_request_id: true
                always_set_request_id_in_response: true
                # Routing, the check and the service all see the path as the customer sent it.
                normalize_path: false
                merge_slashes: false
                path_with_escaped_slashes_action: KEEP_UNCHANGED
                common_http_protocol_options:
                  # Many frameworks read X_Sendry_Scope as X-Sendry-Scope.
                  headers_with_underscores_action: DROP_HEADER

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
                    - x-http-method
                    - x-http-method-override
                    - x-method-override
                    - x-original-forwarded-for
                    - x-original-host
                    - x-original-method
                    - x-original-uri
                    - x-original-url
                    - x-real-ip
                    - x-rewrite-url
                    - x-service-token
                  virtual_hosts:
                    - name: sendry
                      domains: ["*"]
                      routes:
                        # The routes that sendry-authz serves and checks itself.
                        - match:
                            safe_regex:
                              regex: /(v1/(api-keys|sessions|me|audit-events)|dashboard)(/.*)?
                          route: { cluster: sendry_authz }
                          typed_per_filter_config:
                            envoy.filters.http.ext_authz:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
                        # A route that is not in the route table is refused here, which covers
                        # /authorize, /admin, /access, /metrics and /forward-auth.
                        - match: { prefix: / }
                          route: { cluster: sendry_service }

                http_filters:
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
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

                # Envoy treats a 5xx from the check as a failure and drops its body.
                local_reply_config:
                  mappers:
                    - filter:
                        status_code_filter:
                          comparison:
                            op: EQ
                            value: { default_value: 503, runtime_key: sendry.unavailable_status }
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
