{{- with $kind := include "larder.kind" . }}
apiVersion: apps/v1
kind: {{ $kind }}
metadata:
  {{- include "larder.metadata" $ | nindent 2 }}
spec:
  {{- if and (ne $kind "DaemonSet") (not $.Values.autoscaling.enabled) }}
  replicas: {{ int $.Values.replicaCount }}
  {{- end }}
  {{- if eq $kind "StatefulSet" }}
  serviceName: {{ include "larder.fullname" $ }}
  {{- /* With the default policy, a pod that never became ready always blocks the upgrade that mends it. */}}
  podManagementPolicy: Parallel
  {{- else if eq $kind "Deployment" }}
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  {{- end }}
  selector:
    matchLabels:
      {{- include "larder.selectorLabels" $ | nindent 6 }}
  template:
    {{- include "larder.pod" $ | nindent 4 }}
{{- end }}
