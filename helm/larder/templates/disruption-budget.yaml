{{- if and .Values.podDisruptionBudget.enabled (include "larder.hasReplicas" .) }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "larder.metadata" . | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.podDisruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "larder.selectorLabels" . | nindent 6 }}
{{- end }}
