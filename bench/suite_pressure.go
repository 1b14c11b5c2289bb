package main

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/rose-ash/pdp/bench/internal/report"
	"github.com/rose-ash/pdp/bench/internal/wire"
	"github.com/rose-ash/pdp/bench/internal/workload"
)

const (
	largeCallers = 32
	floodCallers = 128
	pressureRate = 1000 // proxy checks a second
	// The chart's memory limit, and the 90% of it that pdp gives to Go.
	chartLimitMiB, goLimit = 512, "460MiB"
)

// largeCall is one kind of load on the API, with its figures.
type largeCall struct {
	label, method, path string
	body                []byte
	callers             *callers

	latencies
	answered, refused atomic.Int64
	peakMiB           float64
}

// runPressure measures what large API calls do to proxy checks, and what they and large proxy checks do to the server's memory.
func runPressure(b *bench) error {
	s, w, err := b.startUnderLimit()
	if err != nil {
		return err
	}
	const question = "?subject=" + seesMost + "&action=read"
	items := func(count int, format string) string {
		texts := make([]string, count)
		for i := range texts {
			texts[i] = fmt.Sprintf(format, i)
		}
		return strings.Join(texts, ",")
	}
	size := min(10_000, w.Facts/10)
	calls := []*largeCall{
		{label: "counts of nearly every resource", method: http.MethodGet, path: "/v1/resources/count" + question},
		{label: "pages of 10,000 resources", method: http.MethodGet, path: "/v1/resources" + question + "&limit=10000"},
		{label: "pages of 10,000 facts", method: http.MethodGet, path: "/v1/facts?limit=10000"},
		{label: "checks with " + report.Count(size) + " request facts", method: http.MethodPost, path: "/v1/check",
			body: []byte(`{"subject": "guest", "action": "read", "resource": "doc", "facts": [` + items(size, `["member_of", "guest", "team:%d"]`) + "]}")},
		{label: "writes of " + report.Count(size) + " long facts", method: http.MethodPost, path: "/v1/facts",
			body: []byte(`{"updates": [` + items(size, `{"op": "touch", "fact": ["member_of", "guest", "%0750d"]}`) + "]}")},
	}
	for _, c := range calls {
		if c.callers, err = b.startCallers(c.method, "http://"+s.api.Addr()+c.path, c.body); err != nil {
			return err
		}
	}
	if _, err := b.keepCoresAwake(); err != nil {
		return err
	}
	var quiet latencies
	for range b.fewRounds() {
		if err := quiet.measure(s.server, pressureRate, func() error { time.Sleep(2 * b.serverTurn()); return nil }); err != nil {
			return err
		}
		for _, call := range calls {
			if err := call.round(s, 2*b.serverTurn()); err != nil {
				return fmt.Errorf("%s: %w", call.label, err)
			}
		}
	}

	flood, err := b.floodWithChecks(s, w)
	if err != nil {
		return fmt.Errorf("large proxy checks: %w", err)
	}

	b.Section("Under pressure", "%s facts, audit log off, `GOMEMLIMIT=%s`. Proxy checks arrive at %d a second while %d clients repeat one "+
		"large API call. The clients share the server's cores. Medians of %d rounds. Afterwards %d clients repeat a proxy check of 8 MiB: %d were "+
		"decided and %d denied for lack of room.", report.Count(w.Facts), goLimit, pressureRate, largeCallers, b.fewRounds(),
		floodCallers, flood.answered.Load(), flood.refused.Load())
	rows := [][]string{append(quiet.row("nothing"), "0", "0", "")}
	peak := 0.0
	for _, c := range calls {
		rows = append(rows, append(c.row(c.label), fmt.Sprint(c.answered.Load()), fmt.Sprint(c.refused.Load()), report.Number(c.peakMiB)))
		peak = max(peak, c.peakMiB)
	}
	b.Table([]string{"Beside", "p50, µs", "p99, µs", "Range of p99", "Slowest, µs", "Lasts, s", "Calls answered", "Refused", "Peak, MiB"}, rows)
	for _, c := range calls {
		b.AtMost(fmt.Sprintf("p99 beside %d %s ÷ the quiet p99", largeCallers, c.label), c.p99.Median()/quiet.p99.Median(), 5, "×")
	}
	b.AtMost("Peak resident memory under those calls", peak, chartLimitMiB, " MiB")
	b.AtMost(fmt.Sprintf("Peak resident memory under %d proxy checks of 8 MiB at a time", floodCallers), flood.peakMiB, chartLimitMiB, " MiB")
	return nil
}

// floodWithChecks measures only memory, since sending that much takes the cores that the server would answer on.
func (b *bench) floodWithChecks(s *pdpServer, w workload.Workload) (*largeCall, error) {
	const bodyBytes, connections = 8<<20 - 4096, 8
	checks, err := w.Checks()
	if err != nil {
		return nil, err
	}
	request, err := wire.LargeCheck(checks[slices.IndexFunc(checks, func(c workload.Check) bool { return c.Allowed })], bodyBytes)
	if err = cmp.Or(err, s.ResetPeak()); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	flood, end := &largeCall{}, time.Now().Add(4*b.serverTurn())
	var callers errgroup.Group
	for range connections {
		client, err := wire.Dial(s.port, nil)
		if err != nil {
			return nil, err
		}
		b.afterSuite(func() { client.Close() })
		for range floodCallers / connections {
			callers.Go(func() error {
				for {
					allowed, err := client.Send(ctx, request)
					if allowed {
						flood.answered.Add(1)
					} else {
						flood.refused.Add(1)
					}
					if err != nil || time.Now().After(end) && flood.answered.Load() > 0 {
						return err
					}
				}
			})
		}
	}
	if err := callers.Wait(); err != nil {
		return nil, s.Blame(err)
	}
	memory, err := s.Memory()
	flood.peakMiB = memory.Peak / (1 << 20)
	return flood, err
}

func (b *bench) startUnderLimit() (*pdpServer, workload.Workload, error) {
	w, err := b.workload(b.spec(workload.Cooperative, b.facts))
	if err != nil {
		return nil, w, err
	}
	extremes, err := extremeSubjects(w)
	if err != nil {
		return nil, w, err
	}
	b.pdpEnv = []string{"GOMEMLIMIT=" + goLimit}
	s, err := b.startWritable("pressure", w, "--audit", string(auditOff))
	b.pdpEnv = nil
	if err != nil {
		return nil, w, err
	}
	s.backlog = nil
	apply, err := (&editor{server: s, file: "extremes.dl", text: []byte(extremes)}).prepare()
	if err == nil {
		_, err = apply()
	}
	return s, w, err
}

func (c *largeCall) round(s *pdpServer, length time.Duration) error {
	if err := s.ResetPeak(); err != nil {
		return err
	}
	err := c.measure(s.server, pressureRate, func() error {
		tally, err := c.callers.repeatFor(length)
		c.answered.Add(tally.Answered)
		c.refused.Add(tally.Refused)
		return err
	})
	if err != nil {
		return err
	}
	memory, err := s.Memory()
	c.peakMiB = max(c.peakMiB, memory.Peak/(1<<20))
	return err
}
