package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rose-ash/pdp/bench/internal/report"
	"github.com/rose-ash/pdp/bench/internal/stats"
	"github.com/rose-ash/pdp/bench/internal/wire"
	"github.com/rose-ash/pdp/bench/internal/workload"
)

const aSixth = 0.166

// shipper is one way to bring a workload to a server.
type shipper struct {
	label  string
	facts  int
	checks []workload.Check
	path   string // what the server watches
	// write makes a bundle with one more grant. It is nil for a directory.
	write   func(path string, extra workload.Check) error
	command func(wire.Port) *exec.Cmd

	ready stats.Sample // seconds
}

func marker(round int) workload.Check {
	return workload.Check{Subject: fmt.Sprint("editor:", round), Action: "read", Resource: "doc:edited"}
}

// runBundle measures how soon a server is ready from a bundle, and what a swap does to its latency and memory.
func runBundle(b *bench) error {
	var starts, swaps [][]string
	for _, size := range []int{b.facts, b.largeFacts} {
		shippers, err := b.shippers(size)
		if err == nil {
			err = b.timeStarts(shippers)
		}
		if err != nil {
			return err
		}
		for _, s := range shippers {
			starts = append(starts, []string{s.label, report.Count(s.facts), report.Megabytes(sizeOf(s.path)), report.Number(s.ready.Median()), report.Range(s.ready)})
		}
		b.AtMost("At "+report.Count(size)+" facts: ready from a bundle ÷ from its directory", shippers[1].ready.Median()/shippers[0].ready.Median(), aSixth, "×")
		if size != b.facts || swaps != nil {
			continue
		}
		for i, s := range shippers[1:] {
			cost, err := b.measureSwaps(s)
			if err != nil {
				return err
			}
			swaps = append(swaps, cost.row(s.label))
			if i == 0 {
				b.AtMost("p99 during a bundle's swap ÷ the quiet p99", cost.swapping.p99.Median()/cost.quiet.p99.Median(), 2, "×")
				b.AtMost("Peak resident in a bundle's swap ÷ under the same load before", cost.peak.Quantile(1)/cost.before.Median(), 2, "×")
			}
		}
	}
	b.Section("Bundles", "The time from starting a server until it listens, with the audit log off and a new data directory. pdp checks its "+
		"bundle's signature and keeps a copy; OPA's bundle is not signed. Medians of %d interleaved rounds.", b.fewRounds())
	b.Table([]string{"Server", "Facts", "Size, MB", "Ready, s", "Range"}, starts)
	b.Paragraph("A new bundle of %s facts replaces the watched file, while checks arrive at a quarter of that server's peak rate. Latency counts "+
		"from when each was due, from the rename until %s after the bundle is active. The peak is the highest seen; the rest are medians.", report.Count(b.facts), b.turn)
	b.Table([]string{"Server", "Checks a second", "Quiet p99, µs", "Swap's p99, µs", "Slowest, µs", "Lasts, s", "Resident before, MB", "Peak, MB"}, swaps)
	return nil
}

// shippers gives pdp's directory, pdp's bundle and, at the smaller size, OPA's bundle.
func (b *bench) shippers(size int) ([]*shipper, error) {
	w, err := b.workload(b.spec(workload.Cooperative, size))
	if err != nil {
		return nil, err
	}
	checks, checksErr := w.Checks()
	prepared, err := b.preparePDP(w)
	if err := errors.Join(checksErr, err); err != nil {
		return nil, err
	}
	dir := filepath.Dir(prepared.policyDir)
	key := filepath.Join(dir, "build.key")
	public, err := output(exec.Command(b.pdp, "keygen", "--out", key))
	if err != nil {
		return nil, err
	}
	template, err := b.pdpCommand("bundle")
	if err != nil {
		return nil, err
	}
	serve := func(policy ...string) func(wire.Port) *exec.Cmd {
		return func(port wire.Port) *exec.Cmd {
			cmd := exec.Command(template.Path, slices.Concat(template.Args[1:], []string{
				"serve", "--audit=off", "--drain=0s", "--data-dir", prepared.dataDir + port.String(),
				"--grpc-addr", port.Addr(), "--http-addr=", "--api-addr=", "--health-addr=", "--policy",
			}, policy)...)
			cmd.Env = template.Env
			return cmd
		}
	}
	bundle := filepath.Join(dir, "policy.bundle")
	all := []*shipper{
		{label: "pdp, from a directory", path: w.FactsFile(), command: serve(prepared.policyDir)},
		{label: "pdp, from a bundle", path: bundle, command: serve(bundle, "--policy-key", public), write: func(path string, extra workload.Check) error {
			grant := fmt.Appendf(nil, "grant(%q, %q, %q).\n", extra.Subject, extra.Action, extra.Resource)
			writeErr := os.WriteFile(filepath.Join(prepared.policyDir, "extra.dl"), grant, 0o600)
			_, err := output(exec.Command(b.pdp, "build", "--policy", prepared.policyDir, "--out", path, "--key", key))
			return errors.Join(writeErr, err)
		}},
	}
	if size == b.facts && slices.Contains(b.contenders, "opa-walking") {
		opa, err := b.opaShipper(w, filepath.Join(dir, "bundle.tar.gz"))
		if err != nil {
			return nil, err
		}
		all = append(all, opa)
	}
	for _, s := range all {
		s.facts, s.checks = w.Facts, checks
		if s.write != nil {
			err = errors.Join(err, s.write(s.path, marker(0)))
		}
	}
	return all, err
}

func (b *bench) opaShipper(w workload.Workload, bundle string) (*shipper, error) {
	peers, err := b.build("peers")
	return &shipper{
		label: "OPA, from a bundle", path: bundle,
		command: func(port wire.Port) *exec.Cmd {
			return exec.Command(peers, "-opa-port", port.String(), "-opa-bundle", bundle)
		},
		write: func(path string, extra workload.Check) error {
			_, err := output(exec.Command(peers, "-workload", w.Dir, "-opa-bundle", path, extra.Subject, extra.Action, extra.Resource))
			return err
		},
	}, err
}

func (b *bench) timeStarts(shippers []*shipper) error {
	for range b.fewRounds() {
		for _, s := range shippers {
			port, err := wire.FreePort()
			if err != nil {
				return err
			}
			began := time.Now()
			p, err := b.start(s.command(port), port)
			if err != nil {
				return err
			}
			s.ready = append(s.ready, time.Since(began).Seconds())
			client, err := wire.Dial(port, s.checks)
			if err == nil {
				_, err = client.Saturate(1, b.turn) // it verifies each answer
				client.Close()
			}
			if p.Stop(); err != nil {
				return p.Blame(err)
			}
		}
	}
	return nil
}

// swapCost is what the swaps of one server cost. Memory is in bytes.
type swapCost struct {
	rate            float64
	quiet, swapping latencies
	before, peak    stats.Sample
}

func (b *bench) measureSwaps(from *shipper) (c swapCost, err error) {
	s, err := b.startServer(from.checks, from.command)
	if err != nil {
		return c, err
	}
	defer s.Stop()
	most, err := s.Saturate(inFlight, 2*b.serverTurn())
	if err != nil {
		return c, s.Blame(err)
	}
	c.rate = most.Rate() / 4
	awake, err := b.keepCoresAwake()
	if err != nil {
		return c, err
	}
	defer awake.Stop()
	peakDuring := func(l *latencies, peaks *stats.Sample, meanwhile func() error) error {
		err := l.measure(s, c.rate, func() error { return errors.Join(s.ResetPeak(), meanwhile()) })
		memory, memoryErr := s.Memory()
		*peaks = append(*peaks, memory.Peak)
		return errors.Join(err, memoryErr)
	}
	for round := 1; round <= b.fewRounds() && err == nil; round++ {
		staged := filepath.Join(b.scratch, "staged")
		if err := from.write(staged, marker(round)); err != nil {
			return c, err
		}
		err = peakDuring(&c.quiet, &c.before, func() error { time.Sleep(b.serverTurn()); return nil })
		if err == nil {
			err = peakDuring(&c.swapping, &c.peak, func() error {
				defer time.Sleep(b.turn) // the old snapshot is collected after the swap
				return errors.Join(os.Rename(staged, from.path), s.awaitAllowed(marker(round)))
			})
		}
	}
	return c, err
}

func (s *server) awaitAllowed(check workload.Check) error {
	return s.Await("an allow for "+check.Subject, pollEvery, patience, func() (bool, error) {
		answer, err := s.Ask(check)
		return err == nil && answer.GetStatus().GetCode() == 0, err
	})
}

func (c *swapCost) row(label string) []string {
	return []string{
		label, report.Number(c.rate), report.Number(c.quiet.p99.Median()), report.Number(c.swapping.p99.Median()), report.Number(c.swapping.worst.Median()),
		report.Number(c.swapping.seconds.Median()), report.Megabytes(c.before.Median()), report.Megabytes(c.peak.Quantile(1)),
	}
}

// output runs a command and returns its one line.
func output(cmd *exec.Cmd) (string, error) {
	var said strings.Builder
	cmd.Stderr = &said
	line, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, &said)
	}
	return strings.TrimSpace(string(line)), nil
}

// sizeOf is 0 for a file that cannot be found.
func sizeOf(path string) float64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return float64(info.Size())
}
