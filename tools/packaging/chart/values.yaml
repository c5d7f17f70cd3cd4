# The image that you have built from tools/packaging/Containerfile. It is required.
image: ""
imagePullPolicy: IfNotPresent
imagePullSecrets: []
serviceAccountName: ""
# The image's user.
user: 999
storageClassName: ""
nodeSelector: {}
tolerations: []

# A Secret with the key `password`: the server's, and the one that aofd signs in with.
passwordSecret: ""

server:
  # Without it, aofd.replicaof names the server.
  enabled: true
  program: redis-server
  args: []
  storage: 10Gi
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}

bootstrap:
  # Lets the server start with no data if the store is in reach and was never used, as at the first start.
  allowEmpty: true
  # Restores when the volume is damaged, and keeps the damaged files. Otherwise the pod waits for you.
  preferStore: false
  # More options, such as --assume-stopped on NFS. A server before 7.0 needs --target=redis-6.2.
  args: []
  resources:
    requests: {cpu: 100m, memory: 64Mi}
    limits: {memory: 192Mi}

aofd:
  # Such as redis://redis.example:6379, or redis+sentinel://sentinel.example:26379/main.
  replicaof: ""
  # Any of aofd's options, by the names of its config file. For a cluster, add `cluster: true`.
  options:
    keep: 1d
    store-keep: 30d
    drill-every: 24h
  storage: 20Gi
  # aofd keeps its compactions and drills within this limit by itself.
  resources:
    requests: {cpu: 20m, memory: 64Mi}
    limits: {memory: 192Mi}

store:
  # s3://BUCKET/PREFIX, of this release alone. Either this or `claim` is required.
  url: ""
  # A PersistentVolumeClaim for a store in a folder.
  claim: ""
  # A Secret whose keys become variables, such as AWS_ACCESS_KEY_ID.
  secret: ""
  # A public key of age's, and a Secret with its private key as `key.txt`. Only bootstrap gets that.
  encryptTo: ""
  identitySecret: ""

prometheus:
  # A ServiceMonitor and a PrometheusRule, for the Prometheus Operator.
  enabled: false
  labels: {}
