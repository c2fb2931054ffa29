# Intake has no state. A StatefulSet keeps its name in the group, so it restarts quickly.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stream-tracker-intake
spec:
  serviceName: stream-tracker
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: stream-tracker, role: intake}
  template:
    metadata:
      labels: {app: stream-tracker, role: intake}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      terminationGracePeriodSeconds: 130
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: intake
          image: stream-tracker
          args: [run, --role, intake]
          envFrom:
            - configMapRef: {name: stream-tracker}
            - secretRef: {name: stream-tracker, optional: true}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5}
          readinessProbe: {httpGet: {path: /readyz, port: http}, timeoutSeconds: 5}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: sites, mountPath: /config, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: sites, configMap: {name: stream-tracker-sites}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}
