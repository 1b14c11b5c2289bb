package ship

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.opentelemetry.io/otel/sdk/resource"
	collector "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/audit/auditdb"
	"github.com/rose-ash/pdp/internal/testkit"
)

const pickyLimit = 50_000

// picky is a collector that refuses a request over pickyLimit, or with a record that it dislikes.
type picky struct {
	collector.UnimplementedLogsServiceServer
	dislikes func(seq int64) bool

	mu       sync.Mutex
	seqs     []int64
	requests int
}

func (p *picky) Export(_ context.Context, request *collector.ExportLogsServiceRequest) (*collector.ExportLogsServiceResponse, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.requests++
	seqs := seqsOf(request)
	if slices.ContainsFunc(seqs, p.dislikes) {
		return nil, status.Error(codes.InvalidArgument, "timestamp\ntoo old")
	}
	p.seqs = append(p.seqs, seqs...)
	return &collector.ExportLogsServiceResponse{}, nil
}

func seqsOf(request *collector.ExportLogsServiceRequest) (seqs []int64) {
	for _, entry := range request.GetResourceLogs()[0].GetScopeLogs()[0].GetLogRecords() {
		seqs = append(seqs, entry.GetAttributes()[0].GetValue().GetIntValue())
	}
	return seqs
}

func (p *picky) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var request collector.ExportLogsServiceRequest
	body := must(io.ReadAll(r.Body))
	if len(body) > pickyLimit || proto.Unmarshal(body, &request) != nil {
		w.WriteHeader(http.StatusRequestEntityTooLarge)
	} else if _, err := p.Export(r.Context(), &request); err != nil {
		w.Header().Set("Content-Type", "application/x-protobuf")
		w.WriteHeader(http.StatusBadRequest)
		_, _ = w.Write(must(proto.Marshal(status.Convert(err).Proto())))
	}
}

func connect(t *testing.T, protocol, endpoint string) *OTLP {
	t.Setenv(otlpPrefix+"PROTOCOL", protocol)
	t.Setenv(otlpPrefix+"LOGS_ENDPOINT", endpoint)
	destination := must(NewOTLP(resource.Empty()))
	t.Cleanup(func() { destination.Close() })
	return destination
}

func overTestHTTP(t *testing.T, handler http.Handler) *OTLP {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return connect(t, "http/protobuf", server.URL)
}

func overTestGRPC(t *testing.T, service collector.LogsServiceServer) *OTLP {
	listener, server := must(net.Listen("tcp", "127.0.0.1:0")), grpc.NewServer(grpc.MaxRecvMsgSize(pickyLimit))
	collector.RegisterLogsServiceServer(server, service)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return connect(t, "grpc", "http://"+listener.Addr().String())
}

func logOf(t *testing.T, records int) *auditdb.Log {
	log := must(auditdb.Open(t.TempDir(), auditdb.Options{Logger: quiet}))
	t.Cleanup(func() { log.Close() })
	for seq := 1; seq <= records; seq++ {
		record := &audit.Record{Time: time.Now()}
		if seq == 300 { // it fits only without its facts
			record.Facts = append(record.Facts, []string{"context", "k", strings.Repeat("x", pickyLimit)})
		}
		must(0, log.Append(record))
	}
	must(0, log.Flush())
	return log
}

func shipAll(t *testing.T, log *auditdb.Log, destination Destination) Status {
	shipper := must(Start(t.Context(), log, destination, quiet))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must(0, shipper.Stop(ctx))
	return shipper.Status()
}

func TestARefusedRequestIsSplitAndOnlyTheBadRecordIsSetAside(t *testing.T) {
	const records = 600
	for _, protocol := range []string{"grpc", "http"} {
		collected := &picky{dislikes: func(seq int64) bool { return seq == 7 }}
		destination, log := overTestHTTP(t, collected), logOf(t, records)
		if protocol == "grpc" {
			destination = overTestGRPC(t, collected)
		}
		got := shipAll(t, log, destination)
		if got.Backlog != 0 || got.Failures != 0 || got.Rejected != 1 || got.LastRejection.FirstSeq != 7 || !strings.HasSuffix(got.LastRejection.Cause, ": timestamp too old") {
			t.Errorf("%s: status %+v, %+v", protocol, got, got.LastRejection)
		}
		if n := len(slices.Compact(slices.Clone(collected.seqs))); n != records-1 || n != len(collected.seqs) || !slices.IsSorted(collected.seqs) || collected.requests > 50 {
			t.Errorf("%s: after %d requests the collector has %v", protocol, collected.requests, collected.seqs)
		}
		if kept := must(audit.Collect(t.Context(), log, audit.Query{})); len(kept) != records {
			t.Errorf("%s: the log has %d records", protocol, len(kept))
		}
	}
}

func TestRecordsAreSentAgainOnceASettingThatRejectedAllIsCorrected(t *testing.T) {
	log, corrected := logOf(t, 5), &picky{dislikes: func(int64) bool { return false }}
	wrong := shipAll(t, log, overTestHTTP(t, &picky{dislikes: func(int64) bool { return true }}))
	shipAll(t, log, overTestHTTP(t, corrected))
	if wrong.Rejected != 5 || len(corrected.seqs) != 5 {
		t.Errorf("status %+v, and then the collector has %v", wrong, corrected.seqs)
	}
}

func TestAPartialSuccessIsCountedAndNotSentAgain(t *testing.T) {
	got := shipAll(t, logOf(t, 5), overTestHTTP(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		partial := &collector.ExportLogsPartialSuccess{RejectedLogRecords: 2, ErrorMessage: "over quota"}
		_, _ = w.Write(must(proto.Marshal(&collector.ExportLogsServiceResponse{PartialSuccess: partial})))
	})))
	if got.Backlog != 0 || got.Rejected != 2 || *got.LastRejection != (Rejection{1, 5, "over quota"}) {
		t.Errorf("status %+v", got)
	}
}

func TestRetryAfterIsObeyedEvenWhenStopping(t *testing.T) {
	var mu sync.Mutex
	var times []time.Time
	got := shipAll(t, logOf(t, 1), overTestHTTP(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		times = append(times, time.Now())
		if len(times) == 1 {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		}
	})))
	if got.Backlog != 0 || len(times) != 2 || times[1].Sub(times[0]) < time.Second {
		t.Errorf("status %+v after requests at %v", got, times)
	}
}

func TestAnAnswerThatBlamesNoRecordDropsNone(t *testing.T) {
	for _, code := range []int{200, 302, 401, 403, 404, 429, 500, 503} {
		destination := overTestHTTP(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
			w.WriteHeader(code)
			_, _ = io.WriteString(w, "<html>sign in</html>")
		}))
		_, err := destination.Send(t.Context(), []*audit.Record{{}})
		if err == nil {
			t.Fatalf("%d passed for a receipt", code)
		}
		if asked, _ := errors.AsType[throttled](err); code != 200 && asked.pause < 50*time.Minute {
			t.Errorf("%d: a pause of %v", code, asked.pause)
		} else if code != 200 {
			testkit.Contains(t, err.Error(), "sign in")
		}
	}
	slowDown := must(status.New(codes.ResourceExhausted, "too large a rate").WithDetails(&errdetails.RetryInfo{RetryDelay: durationpb.New(time.Minute)}))
	if asked, _ := errors.AsType[throttled](grpcFailure(slowDown.Err())); asked.pause != time.Minute {
		t.Errorf("RetryInfo gave a pause of %v", asked.pause)
	}
	for _, code := range []codes.Code{codes.ResourceExhausted, codes.Unauthenticated, codes.Unavailable, codes.Internal} {
		if _, refused := errors.AsType[refusal](grpcFailure(status.Error(code, "no"))); refused {
			t.Errorf("%v drops records", code)
		}
	}
}
