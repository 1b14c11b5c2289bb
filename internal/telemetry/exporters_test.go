package telemetry

import (
	"os"
	"strings"
	"testing"
)

func TestProtocolFor(t *testing.T) {
	const endpoint = "OTEL_EXPORTER_OTLP_ENDPOINT=http://collector.example "
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "OTEL_") {
			t.Setenv(name, "")
		}
	}
	for _, c := range []struct {
		environment     string
		traces, metrics protocol
		refused         bool
	}{
		{environment: ""},
		{environment: "OTEL_SERVICE_NAME=blog OTEL_EXPORTER_OTLP_PROTOCOL=grpc"},
		{environment: endpoint, traces: overHTTP, metrics: overHTTP},
		{environment: endpoint + "OTEL_SDK_DISABLED=TRUE"},
		{environment: endpoint + "OTEL_METRICS_EXPORTER=none", traces: overHTTP},
		{environment: endpoint + "OTEL_METRICS_EXPORTER=prometheus", traces: overHTTP},
		{environment: endpoint + "OTEL_EXPORTER_OTLP_PROTOCOL=grpc OTEL_EXPORTER_OTLP_METRICS_PROTOCOL=http/protobuf", traces: overGRPC, metrics: overHTTP},
		{environment: "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=http://collector.example", traces: overHTTP},
		{environment: "OTEL_METRICS_EXPORTER=prometheus,otlp", metrics: overHTTP},
		{environment: "OTEL_TRACES_EXPORTER=jaeger", refused: true},
		{environment: endpoint + "OTEL_EXPORTER_OTLP_PROTOCOL=http/json", refused: true},
	} {
		t.Run(c.environment, func(t *testing.T) {
			for entry := range strings.FieldsSeq(c.environment) {
				name, value, _ := strings.Cut(entry, "=")
				t.Setenv(name, value)
			}
			traces, err := protocolFor("TRACES")
			metrics, _ := protocolFor("METRICS")
			if traces != c.traces || metrics != c.metrics || (err != nil) != c.refused {
				t.Errorf("traces %q, metrics %q, error %v", traces, metrics, err)
			}
		})
	}
}
