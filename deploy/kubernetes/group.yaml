# Many graphs, shared out among members that have no volumes; see docs/groups.md.
# Set the image, the brokers, the topic and the bucket, and create the bucket's credentials:
#   kubectl create secret generic timereach-store --from-literal=AWS_REGION=... \
#       --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
# A token or certificates would need a secret volume. Here the network policy says who may ask.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: timereach-group
spec:
  replicas: 3
  # A new member is given its partitions in a second rebalance, a little after it is ready.
  minReadySeconds: 30
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector:
    matchLabels: { app: timereach-group }
  template:
    metadata:
      labels: { app: timereach-group }
    spec:
      # The links would be variables that start with TIMEREACH_, like the daemon's own.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Longer than --shutdown-timeout, for the last checkpoints.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: timereach-group }
      containers:
        - name: timereach
          image: timereach:0.2.0
          args: [serve]
          envFrom:
            - secretRef: { name: timereach-store }
          env:
            - { name: TIMEREACH_BROKERS, value: "kafka:9092" }
            - { name: TIMEREACH_TOPIC, value: tenants }
            - { name: TIMEREACH_GROUP, value: main }
            - { name: TIMEREACH_CHECKPOINT_STORE, value: "s3://bucket/timereach" }
            - { name: TIMEREACH_LOG_FORMAT, value: json }
            # Both IPv4 and IPv6. On nodes whose kernel has no IPv6, remove these two.
            - { name: TIMEREACH_LISTEN, value: "[::]:50051" }
            - { name: TIMEREACH_METRICS_LISTEN, value: "[::]:9464" }
            # Fits the memory below even if every graph is tiny. With large graphs, 10000000 does;
            # see Memory in docs/retention.md. Leave room for a share of a lost member's partitions.
            - { name: TIMEREACH_MAX_SIZE, value: "1500000" }
            - name: POD_IP
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            # IPv6 needs the brackets, and IPv4 may have them.
            - { name: TIMEREACH_ADVERTISE, value: "[$(POD_IP)]:50051" }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: metrics, containerPort: 9464 }
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
          resources:
            requests: { cpu: "2", memory: 4Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
---
# For clients: any member that is ready answers for any graph.
apiVersion: v1
kind: Service
metadata:
  name: timereach-group
spec:
  selector: { app: timereach-group }
  ports:
    - { name: grpc, port: 50051, targetPort: grpc, appProtocol: kubernetes.io/h2c }
---
# For Prometheus: every member, ready or not.
apiVersion: v1
kind: Service
metadata:
  name: timereach-members
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app: timereach-group }
  ports:
    - { name: metrics, port: 9464, targetPort: metrics }
---
# gRPC is open to members, and to pods with the label timereach-client.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: timereach-group
spec:
  podSelector:
    matchLabels: { app: timereach-group }
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: timereach-group }
        - podSelector:
            matchLabels: { timereach-client: "true" }
      ports: [{ port: grpc }]
    - ports: [{ port: metrics }]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: timereach-group
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: timereach-group }
