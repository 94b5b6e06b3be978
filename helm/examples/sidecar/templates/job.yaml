apiVersion: batch/v1
kind: Job
metadata:
  name: {{ .Release.Name }}
spec:
  template:
    metadata:
      annotations:
        {{- include "larder.sidecar.annotations" .Subcharts.larder | nindent 8 }}
    spec:
      restartPolicy: Never
      initContainers:
        {{- include "larder.sidecar.initContainers" .Subcharts.larder | nindent 8 }}
      containers:
        - name: build
          image: node:24-slim
          workingDir: /home/node
          command: [npm, install, semver]
          env:
            - name: NPM_CONFIG_REGISTRY
              value: {{ include "larder.sidecar.url" .Subcharts.larder }}/npm/
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
      volumes:
        {{- include "larder.sidecar.volumes" .Subcharts.larder | nindent 8 }}
