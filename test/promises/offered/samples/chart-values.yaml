# Values by case. Between them they change every value of the chart. It takes several, as some values exclude others.
no-values: {}

server:
  image: { repository: registry.test/larder, tag: custom, pullPolicy: Always }
  imagePullSecrets: [{ name: pull-secret }]
  config:
    server: { trusted_proxies: [10.0.0.0/8] }
    auth: { users: { alice: { password: '${PASSPHRASE}' } } }
    rate_limit: { anonymous: 11 }
    gc: { interval: 6h }
    limits: { fills: 21 }
    log: { level: debug }
    database: { url: unused }
    remotes: { files: { base_url: 'https://files.test' } }
    locals: { uploads: { description: Uploads } }
    virtuals: { all: { members: [uploads, files] } }
  policy: permit (principal, action == Action::"read", resource);
  env: [{ name: PASSPHRASE, valueFrom: { secretKeyRef: { name: users, key: alice } } }]
  envFrom: [{ secretRef: { name: more-secrets } }]
  tls: { existingSecret: pod-certificate }
  port: 8123
  persistence: { size: 80Gi, storageClass: fast, keep: false }
  shutdown: { delaySeconds: 7, drainSeconds: 100 }
  resources: { requests: { cpu: 350m }, limits: { memory: 3Gi } }
  probes:
    startup: { initialDelaySeconds: 31, periodSeconds: 32, timeoutSeconds: 33, failureThreshold: 34 }
    liveness: { initialDelaySeconds: 41, periodSeconds: 42, timeoutSeconds: 43, failureThreshold: 44 }
    readiness: { initialDelaySeconds: 51, periodSeconds: 52, timeoutSeconds: 53, failureThreshold: 54 }
  podSecurityContext: { fsGroup: 1001 }
  securityContext: { runAsUser: 1002 }
  serviceAccount: { name: own-account, annotations: { role: cache } }
  service: { type: NodePort, port: 8443, nodePort: 30123, annotations: { balancer: internal } }
  serviceMonitor: { enabled: true, labels: { release: prometheus }, endpoint: { interval: 15s } }
  extraVolumes: [{ name: keys, secret: { secretName: signing-keys } }]
  extraVolumeMounts: [{ name: keys, mountPath: /etc/keys }]
  podAnnotations: { owner: platform }
  podLabels: { tier: cache }
  nodeSelector: { disk: ssd }
  tolerations: [{ key: dedicated, operator: Exists }]
  affinity:
    podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [{ topologyKey: rack }] }
  topologySpreadConstraints: [{ maxSkew: 2, topologyKey: zone, whenUnsatisfiable: DoNotSchedule }]
  priorityClassName: important

existing-claim:
  image: { digest: 'sha256:0000000000000000000000000000000000000000000000000000000000000000' }
  persistence: { existingClaim: own-claim }
  serviceAccount: { create: false }
  service: { type: LoadBalancer }
  nameOverride: renamed

no-claim:
  persistence: { enabled: false }
  ephemeral: { size: 10Gi }
  fullnameOverride: fully-renamed

autoscaled:
  config:
    storage: { s3: { bucket: artifacts } }
    redis: { url: 'redis://redis.test' }
  ipFamily: IPv6
  autoscaling: { enabled: true, minReplicas: 3, maxReplicas: 9, targetCPUUtilizationPercentage: 250 }
  podDisruptionBudget: { maxUnavailable: 25% }
  ingress:
    enabled: true
    className: nginx
    host: larder.test
    annotations: { body-size: unlimited }
    tls: { enabled: true, existingSecret: ingress-certificate }

replicas:
  config: { storage: { s3: { bucket: artifacts } } }
  replicaCount: 4
  podDisruptionBudget: { enabled: false }

daemonset:
  mode: daemonset
  daemonset: { hostIP: 127.0.0.2, hostPort: 8124, hostPath: /srv/larder }

# A parent chart includes the templates with these too.
sidecar:
  mode: sidecar
  enabled: true
  global: { team: platform }
  port: 8125
  image: { repository: registry.test/larder }
  ephemeral: { size: 5Gi }
