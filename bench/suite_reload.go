package main

import (
	"runtime"
	"runtime/debug"
	"time"

	"github.com/rose-ash/pdp/bench/internal/report"
	"github.com/rose-ash/pdp/bench/internal/stats"
	"github.com/rose-ash/pdp/bench/internal/workload"
)

// latencies holds one figure for each round.
type latencies struct{ median, p99, worst, seconds stats.Sample }

// runReload measures what a reload of the large file does to the checks that arrive meanwhile.
func runReload(b *bench) error {
	w, err := b.workload(b.spec(workload.Cooperative, b.facts))
	if err != nil {
		return err
	}
	s, err := b.startPDP("reload", w, auditOff)
	if err != nil {
		return err
	}
	largeFile, err := largeFileEditor(s, w)
	if err != nil {
		return err
	}
	peak, err := s.Saturate(inFlight, 2*b.serverTurn())
	if err != nil {
		return s.Blame(err)
	}
	rate := peak.Rate() / 4

	if _, err := b.keepCoresAwake(); err != nil {
		return err
	}
	var quiet, reloading latencies
	for range b.fewRounds() {
		apply, err := largeFile.prepare()
		if err != nil {
			return err
		}
		if err := quiet.measure(s.server, rate, func() error { time.Sleep(b.serverTurn()); return nil }); err != nil {
			return err
		}
		if err := reloading.measure(s.server, rate, func() error {
			_, err := apply()
			time.Sleep(b.turn) // the old snapshot is collected after the swap
			return err
		}); err != nil {
			return err
		}
	}

	b.Section("Latency during a reload", "%s facts, audit log off. Checks arrive at %s a second, a quarter of the peak rate, "+
		"and latency counts from when each was due. A reload lasts from the edit until %s after it is active. Medians of %d rounds.",
		report.Count(w.Facts), report.Number(rate), b.turn, b.fewRounds())
	b.Table([]string{"Server", "p50, µs", "p99, µs", "Range of p99", "Slowest, µs", "Lasts, s"},
		[][]string{quiet.row("Quiet"), reloading.row("Reloading the large file")})
	b.AtMost("p99 during a reload ÷ the quiet p99", reloading.p99.Median()/quiet.p99.Median(), 3, "×")
	return nil
}

func (l *latencies) measure(s *server, rate float64, meanwhile func() error) error {
	if _, err := s.awaitIdle(); err != nil {
		return err
	}
	// The client's own collections must fall between measurements, or the longer ones would be charged for them.
	runtime.GC()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	load, err := s.Pace(rate, meanwhile)
	l.median, l.p99 = append(l.median, load.Micros.Median()), append(l.p99, load.Micros.Quantile(0.99))
	l.worst, l.seconds = append(l.worst, load.Micros.Quantile(1)), append(l.seconds, load.Took.Seconds())
	return s.Blame(err)
}

func (l *latencies) row(label string) []string {
	return []string{
		label, report.Number(l.median.Median()), report.Number(l.p99.Median()), report.Range(l.p99),
		report.Number(l.worst.Median()), report.Number(l.seconds.Median()),
	}
}
