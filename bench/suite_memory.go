package main

import (
	"errors"
	"time"

	"github.com/rose-ash/pdp/bench/internal/report"
	"github.com/rose-ash/pdp/bench/internal/stats"
	"github.com/rose-ash/pdp/bench/internal/workload"
)

func init() { register(suite{name: "memory", order: 50, run: runMemory}) }

const (
	// givenBack is how far above its earlier size a server may rest after a reload.
	givenBack = 1.25
	// unread is the share of the large file that a server may read without having parsed it.
	unread = 0.1
)

// reloadCost is what edits of one file cost, one figure for each edit.
type reloadCost struct{ seconds, cpu, read, peak, after stats.Sample }

// runMemory measures a server's resident memory at rest, under load and through reloads.
func runMemory(b *bench) error {
	w, err := b.workload(b.spec(workload.Cooperative, b.facts))
	if err != nil {
		return err
	}
	s, err := b.startPDP("memory", w, auditOn)
	if err != nil {
		return err
	}
	resting, err := s.restingMemory()
	if err != nil {
		return err
	}
	largeFile, err := largeFileEditor(s, w)
	if err != nil {
		return err
	}
	var small, large reloadCost
	if err := errors.Join(small.measure(&editor{server: s, file: "small.dl"}, b.fewRounds()), large.measure(largeFile, b.fewRounds())); err != nil {
		return err
	}
	loaded, err := s.peakUnderLoad(3 * b.serverTurn())
	if err != nil {
		return err
	}

	b.Section("Memory and reloads", "`pdp serve` with its audit log on and %s facts in one file of %s MB holds %s MB resident at rest, "+
		"and at most %s MB with %d checks in flight. Below, an idle server's files are replaced %d times each; "+
		"memory is the highest seen and the rest are medians.",
		report.Count(w.Facts), report.Megabytes(float64(len(largeFile.text))), report.Megabytes(resting), report.Megabytes(loaded), inFlight, b.fewRounds())
	b.Table([]string{"Edit", "In force after, s", "CPU, s", "Read, MB", "Peak resident, MB", "Resident after, MB"},
		[][]string{large.row("The large file"), small.row("A small file beside it")})

	at := " at " + report.Count(b.facts) + " facts"
	b.AtMost("Resident at rest"+at, resting/1e6, 150, " MB")
	b.AtMost("Resident under peak load"+at, loaded/1e6, 150, " MB")
	b.AtMost("Peak resident in a reload ÷ at rest", max(large.peak.Quantile(1), small.peak.Quantile(1))/resting, 3, "×")
	b.AtMost("Resident after a reload ÷ before", max(large.after.Quantile(1), small.after.Quantile(1))/resting, givenBack, "×")
	b.AtMost("Bytes read for a small edit ÷ the large file (unread is unparsed)", small.read.Median()/float64(len(largeFile.text)), unread, "×")
	return nil
}

func (s *server) restingMemory() (float64, error) {
	_, idleErr := s.awaitIdle()
	memory, err := s.Memory()
	return memory.Resident, errors.Join(idleErr, err)
}

func (s *server) peakUnderLoad(length time.Duration) (float64, error) {
	if err := s.ResetPeak(); err != nil {
		return 0, err
	}
	_, loadErr := s.Saturate(inFlight, length)
	memory, err := s.Memory()
	return memory.Peak, errors.Join(s.Blame(loadErr), err)
}

func (c *reloadCost) measure(e *editor, times int) error {
	for range times {
		if err := c.measureOnce(e); err != nil {
			return err
		}
	}
	return nil
}

func (c *reloadCost) measureOnce(e *editor) error {
	s := e.server
	apply, err := e.prepare()
	cpuBefore, cpuErr := s.CPU()
	readBefore, readErr := s.BytesRead()
	if err := errors.Join(err, cpuErr, readErr, s.ResetPeak()); err != nil {
		return err
	}
	took, err := apply()
	if err != nil {
		return err
	}
	cpu, cpuErr := s.awaitIdle()
	read, readErr := s.BytesRead()
	memory, err := s.Memory()
	c.seconds, c.cpu, c.read = append(c.seconds, took.Seconds()), append(c.cpu, (cpu-cpuBefore).Seconds()), append(c.read, read-readBefore)
	c.peak, c.after = append(c.peak, memory.Peak), append(c.after, memory.Resident)
	return errors.Join(cpuErr, readErr, err)
}

func (c *reloadCost) row(label string) []string {
	return []string{
		label, report.Number(c.seconds.Median()), report.Number(c.cpu.Median()),
		report.Megabytes(c.read.Median()), report.Megabytes(c.peak.Quantile(1)), report.Megabytes(c.after.Quantile(1)),
	}
}
