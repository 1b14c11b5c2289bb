package ship

import (
	"cmp"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"

	collector "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/rose-ash/pdp/internal/audit"
)

// scripted is a collector whose status depends on a request's number, from 1, and on its records. 0 takes them.
type scripted struct {
	answer func(request int, seqs []int64) int

	mu          sync.Mutex
	requests    int
	withRecords int
	taken       []int64
}

func (s *scripted) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var request collector.ExportLogsServiceRequest
	must(0, proto.Unmarshal(must(io.ReadAll(r.Body)), &request))
	seqs := seqsOf(&request)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests++
	s.withRecords += min(len(seqs), 1)
	code := s.answer(s.requests, seqs)
	if code == 0 {
		s.taken = append(s.taken, seqs...)
	}
	w.WriteHeader(cmp.Or(code, http.StatusOK))
}

// offer sends twenty records as a Shipper does, but with no pauses, and gives up after so many failures.
func offer(t *testing.T, to *scripted, failures int) (setAside []int64, left int) {
	destination := overTestHTTP(t, to)
	var records []*audit.Record
	for seq := range int64(20) {
		records = append(records, &audit.Record{Seq: seq + 1})
	}
	for len(records) > 0 && failures > 0 {
		receipt, err := destination.Send(t.Context(), records)
		if err != nil {
			failures--
			continue
		}
		if receipt.Rejected > 0 {
			setAside = append(setAside, records[0].Seq)
		}
		records = records[receipt.Count:]
	}
	return setAside, len(records)
}

func when(condition bool, code int) int {
	if condition {
		return code
	}
	return 0
}

func TestRecordsWaitUntilAnEmptyRequestIsTaken(t *testing.T) {
	for code, outage := range map[int]int{401: 30, 403: 30, 404: 30, 500: patienceWithProbes} {
		to := &scripted{answer: func(request int, _ []int64) int { return when(request <= outage, code) }}
		setAside, left := offer(t, to, 40)
		if len(setAside)+left > 0 || to.withRecords != 2 || len(to.taken) != 20 {
			t.Errorf("%d: set aside %v, left %d, and sent records %d times", code, setAside, left, to.withRecords)
		}
	}
}

func TestNoRecordIsBlamedWhileNoneIsTaken(t *testing.T) {
	for name, answer := range map[string]func(int, []int64) int{
		"a broken collector":    func(int, []int64) int { return 500 },
		"a broken backend":      func(_ int, seqs []int64) int { return when(len(seqs) > 0, 500) },
		"a port that wants TLS": func(int, []int64) int { return 400 },
	} {
		if setAside, left := offer(t, &scripted{answer: answer}, 40); len(setAside) > 0 || left != 20 {
			t.Errorf("%s: set aside %v, and left %d", name, setAside, left)
		}
	}
}

func TestOnlyRecordsThatAlwaysFailAreSetAside(t *testing.T) {
	has := func(seqs []int64, bad ...int64) bool {
		return slices.ContainsFunc(seqs, func(seq int64) bool { return slices.Contains(bad, seq) })
	}
	for name, c := range map[string]struct {
		answer func(int, []int64) int
		want   []int64
	}{
		"the first":              {func(_ int, seqs []int64) int { return when(has(seqs, 1), 500) }, []int64{1}},
		"several":                {func(_ int, seqs []int64) int { return when(has(seqs, 7, 8, 19), 500) }, []int64{7, 8, 19}},
		"a firewall":             {func(_ int, seqs []int64) int { return when(has(seqs, 7), 403) }, []int64{7}},
		"and empty requests":     {func(_ int, seqs []int64) int { return when(len(seqs) == 0 || has(seqs, 7), 500) }, []int64{7}},
		"and empty ones as bad":  {func(_ int, seqs []int64) int { return when(len(seqs) == 0 || has(seqs, 7), 400) }, []int64{7}},
		"every other request":    {func(request int, _ []int64) int { return when(request%2 == 1, 500) }, nil},
		"two requests in three":  {func(request int, _ []int64) int { return when(request%3 > 0, 500) }, nil},
		"a backend that is back": {func(request int, seqs []int64) int { return when(len(seqs) > 0 && request < 15, 500) }, nil},
	} {
		to := &scripted{answer: c.answer}
		setAside, left := offer(t, to, 100)
		taken := slices.Compact(slices.Sorted(slices.Values(to.taken)))
		if !slices.Equal(setAside, c.want) || left > 0 || len(taken)+len(setAside) != 20 {
			t.Errorf("%s: set aside %v and left %d, and the collector has %v", name, setAside, left, to.taken)
		}
	}
}

func TestOnlyTheProtocolsCodesAreRetriedAtOnce(t *testing.T) {
	for code := codes.Canceled; code <= codes.Unauthenticated; code++ {
		want := slices.Contains([]string{"Canceled", "DeadlineExceeded", "Aborted", "OutOfRange", "Unavailable", "DataLoss"}, code.String())
		if isRefused(grpcFailure(status.Error(code, "no"))) == want {
			t.Errorf("%v: want a retry: %t", code, want)
		}
	}
	for code := 400; code < 600; code++ {
		want := slices.Contains([]int{429, 502, 503, 504}, code)
		if isRefused(httpFailure("", &http.Response{StatusCode: code}, nil)) == want {
			t.Errorf("%d: want a retry: %t", code, want)
		}
	}
}
