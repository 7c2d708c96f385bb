# An autoscaling Ray cluster, a worker and the API, for KubeRay 1.6 or newer.
# docs/deployment.md says how to make the image, the two secrets and the config map.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: fanfold
spec:
  rayVersion: "2.61.0"
  authOptions: { mode: token, secretName: fanfold-ray-token }
  enableInTreeAutoscaling: true
  autoscalerOptions: { version: v2, idleTimeoutSeconds: 120 }
  headGroupSpec:
    rayStartParams: { num-cpus: "0", disable-usage-stats: "true" }
    template:
      spec:
        containers:
          - name: ray
            image: fanfold:0.1.0
            envFrom: [{ secretRef: { name: fanfold-env } }]
            volumeMounts: [{ name: site, mountPath: /site }]
            resources:
              requests: { cpu: "2", memory: 8Gi }
              limits: { memory: 8Gi }
        volumes: [{ name: site, configMap: { name: fanfold-site } }]
  workerGroupSpecs:
    - groupName: executors
      replicas: 0
      minReplicas: 0
      maxReplicas: 20
      rayStartParams: { num-cpus: "4" }
      template:
        spec:
          terminationGracePeriodSeconds: 45
          containers:
            - name: ray
              image: fanfold:0.1.0
              envFrom: [{ secretRef: { name: fanfold-env } }]
              volumeMounts: [{ name: site, mountPath: /site }]
              resources:
                requests: { cpu: "4", memory: 8Gi }
                limits: { cpu: "4", memory: 8Gi }
          volumes: [{ name: site, configMap: { name: fanfold-site } }]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fanfold-worker
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app: fanfold-worker }
  template:
    metadata:
      labels: { app: fanfold-worker }
    spec:
      terminationGracePeriodSeconds: 45
      containers:
        - name: worker
          image: fanfold:0.1.0
          # A worker must be on a node of the cluster. This one has no CPUs for executors.
          command: [bash, -c]
          args:
            - >-
              ray start --address=$RAY_ADDRESS --num-cpus=0 --object-store-memory=200000000
              && exec fanfold worker
          env:
            - { name: RAY_ADDRESS, value: "fanfold-head-svc:6379" }
            - { name: RAY_AUTH_MODE, value: token }
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: { name: fanfold-ray-token, key: auth_token }
          envFrom: [{ secretRef: { name: fanfold-env } }]
          volumeMounts:
            - { name: site, mountPath: /site }
            - { name: shared-memory, mountPath: /dev/shm }
          resources:
            requests: { cpu: "2", memory: 4Gi }
            limits: { memory: 4Gi }
      volumes:
        - { name: site, configMap: { name: fanfold-site } }
        - { name: shared-memory, emptyDir: { medium: Memory } }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fanfold-api
spec:
  replicas: 2
  selector:
    matchLabels: { app: fanfold-api }
  template:
    metadata:
      labels: { app: fanfold-api }
    spec:
      containers:
        - name: api
          image: fanfold:0.1.0
          command: [fanfold, serve, --no-worker, --host, 0.0.0.0]
          env:
            # Named, so that a pod without it does not start and make up a token of its own.
            - name: FANFOLD_API_TOKEN
              valueFrom:
                secretKeyRef: { name: fanfold-env, key: FANFOLD_API_TOKEN }
          envFrom: [{ secretRef: { name: fanfold-env } }]
          volumeMounts: [{ name: site, mountPath: /site }]
          ports: [{ name: http, containerPort: 8080 }]
          # Not /readyz: results can be read, and work queued, while no worker is up.
          readinessProbe:
            httpGet: { path: /healthz, port: http }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 2Gi }
      volumes: [{ name: site, configMap: { name: fanfold-site } }]
---
apiVersion: v1
kind: Service
metadata:
  name: fanfold-api
spec:
  selector: { app: fanfold-api }
  ports: [{ name: http, port: 8080, targetPort: http }]
