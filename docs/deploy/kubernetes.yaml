# A name for each node.
apiVersion: v1
kind: Service
metadata:
  name: rubicon-nodes
spec:
  clusterIP: None
  # No founder is ready before it has found the others.
  publishNotReadyAddresses: true
  selector: {app: rubicon}
  ports:
    - {name: clients, port: 7400}
    - {name: peers, port: 7500}
    - {name: gossip, port: 7500, protocol: UDP}
---
# Any node that is ready.
apiVersion: v1
kind: Service
metadata:
  name: rubicon
spec:
  selector: {app: rubicon}
  ports:
    - {name: clients, port: 7400}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rubicon
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: rubicon}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rubicon
spec:
  serviceName: rubicon-nodes
  replicas: 3
  # One at a time, the first pod would wait for ever for the second.
  podManagementPolicy: Parallel
  # With Parallel, a rolling update takes a pod down although another is not ready. Delete them in turn yourself.
  updateStrategy: {type: OnDelete}
  selector:
    matchLabels: {app: rubicon}
  template:
    metadata:
      labels: {app: rubicon}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      # Each pod needs a host of its own: two on one host would be a majority that fails together.
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app: rubicon}
      containers:
        - name: rubicon
          image: registry.example/rubicon:v1.0.0
          env:
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          args:
            - serve
            - --name=$(POD)
            - --data=/var/lib/rubicon/data
            - --listen=0.0.0.0:7400
            - --advertise=$(POD).rubicon-nodes:7400
            - --peer-listen=0.0.0.0:7500
            - --peer-advertise=$(POD).rubicon-nodes:7500
            - --peers=rubicon-0.rubicon-nodes:7500,rubicon-1.rubicon-nodes:7500,rubicon-2.rubicon-nodes:7500
            - --secret-file=/etc/rubicon/cluster.secret
            - --tokens-file=/etc/rubicon/tokens
            - --tls-cert=/etc/rubicon/tls.crt
            - --tls-key=/etc/rubicon/tls.key
          ports:
            - {name: clients, containerPort: 7400}
            - {name: peers, containerPort: 7500}
            - {name: gossip, containerPort: 7500, protocol: UDP}
          startupProbe:
            httpGet: {path: /healthz, port: clients, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 150
          # Not /readyz: restarting a node does not bring back its majority.
          livenessProbe:
            httpGet: {path: /healthz, port: clients, scheme: HTTPS}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: clients, scheme: HTTPS}
            periodSeconds: 2
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/rubicon}
            - {name: secrets, mountPath: /etc/rubicon, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: rubicon, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 4Gi}
