# Replicas of one graph. Set the image, the brokers and the topic, and create the token:
#   kubectl create secret generic timereach --from-literal=token="$(openssl rand -hex 32)"
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: timereach
spec:
  serviceName: timereach-replicas
  replicas: 2
  # Replicas know nothing of each other, so they need not start in turn.
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: timereach }
  template:
    metadata:
      labels: { app: timereach }
    spec:
      # The links would be variables that start with TIMEREACH_, like the daemon's own.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Longer than --shutdown-timeout, for the last checkpoint.
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: timereach }
      containers:
        - name: timereach
          image: timereach:0.2.0
          args: [serve]
          env:
            - { name: TIMEREACH_BROKERS, value: "kafka:9092" }
            - { name: TIMEREACH_TOPIC, value: contacts }
            - { name: TIMEREACH_DATA_DIR, value: /var/lib/timereach }
            - { name: TIMEREACH_TOKEN_FILE, value: /etc/timereach/token }
            - { name: TIMEREACH_LOG_FORMAT, value: json }
            # Both IPv4 and IPv6. On nodes whose kernel has no IPv6, remove these two.
            - { name: TIMEREACH_LISTEN, value: "[::]:50051" }
            - { name: TIMEREACH_METRICS_LISTEN, value: "[::]:9464" }
            # Goes with the memory below; see Memory in docs/retention.md.
            - { name: TIMEREACH_MAX_SIZE, value: "10000000" }
            - name: POD
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            # A group for each replica, so that lag monitors can tell them apart.
            - { name: TIMEREACH_KAFKA_SETTING, value: "group.id=$(POD)" }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: metrics, containerPort: 9464 }
          # /healthz answers during a restore too, so there is no need for a start-up probe.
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
          volumeMounts:
            - { name: data, mountPath: /var/lib/timereach }
            - { name: token, mountPath: /etc/timereach, readOnly: true }
      volumes:
        - name: token
          secret: { secretName: timereach }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 2Gi }
---
# For clients: the replicas that are ready.
apiVersion: v1
kind: Service
metadata:
  name: timereach
spec:
  selector: { app: timereach }
  ports:
    - { name: grpc, port: 50051, targetPort: grpc, appProtocol: kubernetes.io/h2c }
---
# For Prometheus: every replica by name, ready or not.
apiVersion: v1
kind: Service
metadata:
  name: timereach-replicas
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app: timereach }
  ports:
    - { name: metrics, port: 9464, targetPort: metrics }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: timereach
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: timereach }
