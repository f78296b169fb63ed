# Two replicas, for a PostgreSQL and a Valkey that you run. Set the image and the trusted proxies.
#
#   kubectl create secret generic sendry-authz \
#     --from-literal=database-url=postgres://… --from-literal=rate-limit-store=rediss://…
#   kubectl apply -f deploy/kubernetes.yaml
#
# The ConfigMap of policies is made from your folders, now and after each edit. It is one map, so that
# the schema and the policies change together; it holds 1 MiB and no subfolders.
#
#   kubectl create configmap sendry-authz-policies --from-file=policies --from-file=entities \
#     --dry-run=client -o yaml | kubectl apply --server-side -f -
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sendry-authz
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: sendry-authz }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: { app.kubernetes.io/name: sendry-authz }
    spec:
      # The shutdown delay, 15 s to finish requests, and time to save usage.
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: sendry-authz }
      containers:
        - name: sendry-authz
          image: sendry-authz:0.2.0
          args:
            - serve
            - --database-url-file=/secrets/database-url
            - --rate-limit-store-file=/secrets/rate-limit-store
            - --policies=/rules
            - --entities=/rules
            - --shutdown-delay=10s
            - --idle-timeout=75s
            # Only the gateways' addresses: any pod in the range can name a customer's address.
            # - --trusted-proxies=10.0.8.0/24
          ports:
            - { name: http, containerPort: 8080 }
          # The first replica of a release listens only once it has migrated the database.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 300
          # Not /readyz: a restart does not bring back the database.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 2
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          # No subPath, which would never see an update.
          volumeMounts:
            - { name: rules, mountPath: /rules, readOnly: true }
            - { name: secrets, mountPath: /secrets, readOnly: true }
      volumes:
        - name: rules
          configMap: { name: sendry-authz-policies }
        - name: secrets
          secret: { secretName: sendry-authz, defaultMode: 288 } # 0440
---
apiVersion: v1
kind: Service
metadata:
  name: sendry-authz
spec:
  selector: { app.kubernetes.io/name: sendry-authz }
  ports:
    - { name: http, port: 8080, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sendry-authz
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: sendry-authz }
