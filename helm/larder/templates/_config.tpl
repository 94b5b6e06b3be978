{{/* Takes a size in Mi, Gi or Ti, and a percentage. */}}
{{- define "larder.shareOf" -}}
{{- $size := first . }}
{{- $unit := get (dict "Mi" 1 "Gi" 1024 "Ti" 1048576) (trunc -2 $size) }}
{{- div (mul (regexFind "^[0-9]+" $size | atoi) $unit (last .)) 100 }}MiB
{{- end }}

{{/* Larder's configuration file: the chart's settings, with `config` laid over them. */}}
{{- define "larder.config" -}}
{{- $given := deepCopy .Values.config }}
{{- $server := dict "shutdown_timeout" (int .Values.shutdown.drainSeconds) }}
{{- $storage := dict "path" "/var/lib/larder/data" }}
{{- $config := dict "server" $server "storage" $storage }}

{{- if include "larder.hasPeers" . }}
  {{- $host := ternary "[${POD_IP}]" "${POD_IP}" (eq .Values.ipFamily "IPv6") }}
  {{- $_ := set $server "peer_url" (printf "http://%s:%d" $host (int .Values.port)) }}
{{- end }}
{{- if .Values.tls.existingSecret }}
  {{- $_ := set $server "tls" (dict "cert_file" "/etc/larder-tls/tls.crt" "key_file" "/etc/larder-tls/tls.key") }}
{{- end }}
{{- /* Larder does not believe an unknown proxy about the scheme, and would write http:// into indexes. */}}
{{- if and .Values.ingress.enabled .Values.ingress.tls.enabled (not ($given.server | default dict).trusted_proxies) }}
  {{- $_ := set $server "public_url" (printf "https://%s" .Values.ingress.host) }}
{{- end }}

{{- $cap := ternary "max_cache_size" "disk_cache_size" (empty (include "larder.hasS3" .)) }}
{{- if include "larder.hasClaim" . }}
  {{- $_ := set $storage $cap (include "larder.shareOf" (list .Values.persistence.size 75)) }}
{{- else }}
  {{- /* An emptyDir never reports that it is full. The kubelet evicts the pod instead. */}}
  {{- $_ := set $storage $cap (include "larder.shareOf" (list .Values.ephemeral.size 50)) }}
  {{- $_ := set $config "limits" (dict "spool_size" (include "larder.shareOf" (list .Values.ephemeral.size 40))) }}
{{- end }}

{{- if .Values.policy }}
  {{- $_ := set $config "auth" (dict "policy_file" "policy.cedar") }}
{{- else if and (eq .Values.mode "sidecar") (not $given.auth) }}
  {{- /* On loopback Larder would let every container of the pod upload, delete and flush. */}}
  {{- $_ := set $config "auth" (dict "anonymous" "read") }}
{{- end }}
{{- if not (or $given.remotes $given.locals $given.virtuals) }}
  {{- $_ := set $config "remotes" (.Files.Get "files/public-remotes.yaml" | fromYaml) }}
{{- end }}

{{- range $key, $value := $given }}
  {{- if not (hasKey $config $key) }}
    {{- $_ := set $config $key $value }}
  {{- else }}
    {{- range $name, $setting := $value }}{{ $_ := set (get $config $key) $name $setting }}{{ end }}
  {{- end }}
{{- end }}
{{- toYaml $config }}
{{- end }}

{{/* Changes with the settings that need a restart. Larder reloads the others without dropping a transfer. */}}
{{- define "larder.configChecksum" -}}
{{ omit (include "larder.config" . | fromYaml) "remotes" "locals" "virtuals" "auth" "rate_limit" | toJson | sha256sum }}
{{- end }}
