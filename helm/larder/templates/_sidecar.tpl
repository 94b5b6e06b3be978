{{/*
For a chart that depends on this one. Give each `.Subcharts.larder`.

The probes run inside the container, because the kubelet cannot reach the pod's loopback. There is no preStop
pause, because a sidecar is stopped only after the pod's own containers.
*/}}
{{- define "larder.sidecar.initContainers" -}}
{{- if ne .Values.mode "sidecar" }}{{ fail "To include the sidecar, set Larder's mode to sidecar." }}{{ end -}}
- {{ include "larder.container" . | indent 2 | trim }}
  restartPolicy: Always
  {{- range $probe := list "startup" "liveness" }}
  {{ $probe }}Probe:
    exec: { command: [larder-healthcheck] }
    {{- get $.Values.probes $probe | toYaml | nindent 4 }}
  {{- end }}
{{- end }}

{{- define "larder.sidecar.volumes" -}}
{{ include "larder.volumes" . }}
{{- end }}

{{- define "larder.sidecar.annotations" -}}
checksum/larder-config: {{ include "larder.configChecksum" . | quote }}
{{- end }}

{{- define "larder.sidecar.url" -}}
{{ include "larder.scheme" . }}://127.0.0.1:{{ int .Values.port }}
{{- end }}
