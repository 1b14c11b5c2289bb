apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}-policy
data:
  {{- (.Files.Glob "policy/*").AsConfig | nindent 2 }}
