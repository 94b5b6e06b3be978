{{- if ne .Values.mode "sidecar" }}
apiVersion: v1
kind: Service
metadata:
  {{- include "larder.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  {{- if eq .Values.mode "daemonset" }}
  internalTrafficPolicy: Local
  {{- if ne .Values.service.type "ClusterIP" }}
  externalTrafficPolicy: Local
  {{- end }}
  {{- end }}
  selector:
    {{- include "larder.selectorLabels" . | nindent 4 }}
  ports:
    - name: http
      appProtocol: {{ include "larder.scheme" . }}
      port: {{ int .Values.service.port }}
      targetPort: http
      {{- with .Values.service.nodePort }}
      nodePort: {{ int . }}
      {{- end }}
{{- end }}
