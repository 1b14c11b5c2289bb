package ship

import (
	"context"
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"go.opentelemetry.io/otel/sdk/resource"
	collector "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	common "go.opentelemetry.io/proto/otlp/common/v1"
	logs "go.opentelemetry.io/proto/otlp/logs/v1"
	resourcepb "go.opentelemetry.io/proto/otlp/resource/v1"
	"google.golang.org/protobuf/proto"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/pkg/explain"
)

// maxRequest keeps a request well under a collector's usual limit of 4 MiB.
const maxRequest = 1 << 20

// OTLP sends records as OpenTelemetry logs. It implements the protocol itself because the OpenTelemetry exporter gives a
// collector's status only as text, so it cannot tell a request to split from one to retry. That exporter also follows
// a redirect, after which a login page's 200 would pass for a receipt.
type OTLP struct {
	transport otlpTransport
	timeout   time.Duration
	resource  *resourcepb.Resource

	// The limits of a request. Each is halved when the collector refuses one, and recovers as it takes others.
	maxBytes, maxRecords int

	inquiry inquiry
}

// NewOTLP is configured by the standard OTEL_* variables, which must name an endpoint.
func NewOTLP(service *resource.Resource) (*OTLP, error) {
	settings, err := readOTLPSettings()
	if err != nil {
		return nil, err
	}
	transport, err := settings.transport()
	if err != nil {
		return nil, err
	}
	o := &OTLP{transport: transport, timeout: settings.timeout, resource: &resourcepb.Resource{}, maxBytes: maxRequest, maxRecords: batchSize}
	for _, attribute := range service.Attributes() {
		o.resource.Attributes = append(o.resource.Attributes, text(string(attribute.Key), attribute.Value.AsString()))
	}
	return o, nil
}

// Name implements Destination.
func (*OTLP) Name() string { return "otlp" }

func (o *OTLP) Close() error { return o.transport.Close() }

// Send implements Destination. It halves a request that the collector refuses, until one record is to blame.
func (o *OTLP) Send(ctx context.Context, records []*audit.Record) (Receipt, error) {
	if err := o.awaitCollector(ctx); err != nil {
		return Receipt{}, err
	}
	if o.inquiry.suspect == records[0].Seq && o.inquiry.failures > 0 {
		return o.retrySuspect(ctx, records)
	}
	for brief, sending := false, records; ; {
		entries, size, err := o.fill(sending, brief)
		if err != nil {
			return Receipt{}, err
		}
		receipt, err := o.export(ctx, entries)
		refused, isRefusal := errors.AsType[refusal](err)
		switch {
		case err == nil:
			o.maxRecords, o.maxBytes = min(2*o.maxRecords, batchSize), min(o.maxBytes+size/64, maxRequest)
			o.inquiry = inquiry{}
			return receipt, nil
		case isUnexplained(err):
			if err := o.beginInquiry(ctx, err); err != nil {
				return Receipt{}, err
			}
			if len(entries) == 1 {
				return o.suspect(records[0], err)
			}
			sending = sending[:len(entries)/2]
		case !isRefusal:
			return Receipt{}, err
		case len(entries) > 1 && refused.tooLarge:
			o.maxBytes = size / 2
		case len(entries) > 1:
			o.maxRecords = len(entries) / 2
		case !brief && len(records[0].Proof)+len(records[0].Facts) > 0 && refused.tooLarge:
			sending, brief = sending[:1], true
		case o.refusesAnything(ctx, err):
			return o.suspect(records[0], err)
		default:
			return rejected(err), nil
		}
	}
}

func rejected(cause error) Receipt { return Receipt{Count: 1, Rejected: 1, Cause: cause.Error()} }

// fill encodes the first record, and as many more as the limits allow.
func (o *OTLP) fill(records []*audit.Record, brief bool) (entries []*logs.LogRecord, size int, err error) {
	for _, record := range records[:min(len(records), o.maxRecords)] {
		entry, err := logRecord(record, brief)
		if err != nil {
			return nil, 0, err
		}
		grown := size + proto.Size(entry)
		if len(entries) > 0 && grown > o.maxBytes {
			break
		}
		entries, size = append(entries, entry), grown
	}
	return entries, size, nil
}

func (o *OTLP) export(ctx context.Context, entries []*logs.LogRecord) (Receipt, error) {
	ctx, cancel := context.WithTimeout(ctx, o.timeout)
	defer cancel()
	response, err := o.transport.export(ctx, &collector.ExportLogsServiceRequest{ResourceLogs: []*logs.ResourceLogs{{
		Resource:  o.resource,
		ScopeLogs: []*logs.ScopeLogs{{Scope: &common.InstrumentationScope{Name: "github.com/rose-ash/pdp"}, LogRecords: entries}},
	}}})
	// The protocol forbids sending again what a collector has rejected in a partial success.
	partial := response.GetPartialSuccess()
	count := min(max(0, partial.GetRejectedLogRecords()), int64(len(entries)))
	return Receipt{Count: len(entries), Rejected: int(count), Cause: excerpt(partial.GetErrorMessage())}, err
}

// logRecord leaves out the proof and the request's facts if brief is set, or if they would not fit in a request.
func logRecord(r *audit.Record, brief bool) (*logs.LogRecord, error) {
	if brief {
		shortened := *r
		shortened.Proof, shortened.Facts = nil, nil
		r = &shortened
	}
	body, err := audit.AppendJSON(nil, r)
	if len(body) > maxRequest && !brief {
		return logRecord(r, true)
	}
	entry := &logs.LogRecord{
		TimeUnixNano: uint64(r.Time.UnixNano()), ObservedTimeUnixNano: uint64(r.Time.UnixNano()),
		EventName: "pdp.decision", SeverityNumber: logs.SeverityNumber_SEVERITY_NUMBER_INFO, SeverityText: "INFO",
		Attributes: []*common.KeyValue{
			{Key: "pdp.seq", Value: &common.AnyValue{Value: &common.AnyValue_IntValue{IntValue: r.Seq}}},
			text("pdp.instance", r.Instance), text("pdp.decision_id", r.ID), text("pdp.subject", r.Subject),
			text("pdp.action", r.Action), text("pdp.resource", r.Resource), text("pdp.decision", string(r.Effect)),
			text("pdp.reason", r.Reason), text("pdp.route", r.Route), text("pdp.revision", r.Revision),
			text("pdp.proof", string(explain.AppendLine(nil, r.Proof))),
		},
	}
	if id, err := hex.DecodeString(r.TraceID); err == nil && len(id) == 16 {
		entry.TraceId = id
	}
	if brief {
		entry.Attributes = append(entry.Attributes, text("pdp.omitted", "proof,request_facts"))
	}
	entry.Body = text("", string(body)).Value
	return entry, err
}

// text makes an attribute. Protocol buffers refuse a string that is not UTF-8.
func text(key, value string) *common.KeyValue {
	value = strings.ToValidUTF8(value, "\uFFFD")
	return &common.KeyValue{Key: key, Value: &common.AnyValue{Value: &common.AnyValue_StringValue{StringValue: value}}}
}
