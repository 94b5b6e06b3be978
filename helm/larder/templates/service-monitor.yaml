{{- with .Values.serviceMonitor }}
{{- if .enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "larder.fullname" $ }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- merge (include "larder.labels" $ | fromYaml) .labels | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "larder.selectorLabels" $ | nindent 6 }}
  endpoints:
    {{- $defaults := dict "port" "http" "path" "/metrics" "scheme" (include "larder.scheme" $) }}
    {{- merge (deepCopy .endpoint) $defaults | list | toYaml | nindent 4 }}
{{- end }}
{{- end }}
