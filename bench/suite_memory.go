package main

import (
	"errors"
	"slices"
	"time"

	"github.com/rose-ash/pdp/bench/internal/report"
	"github.com/rose-ash/pdp/bench/internal/stats"
	"github.com/rose-ash/pdp/bench/internal/workload"
)

const (
	// givenBack is how far above its earlier size a server may rest after a reload.
	givenBack = 1.25
	// unread is the share of the large file that a server may read without having parsed it.
	unread = 0.1
)

// reloadCost is what edits of one file cost, one figure for each edit.
type reloadCost struct{ seconds, cpu, read, peak, after stats.Sample }

// footprint is one server's memory, in bytes, and its reloads.
type footprint struct {
	resting, loaded, fileSize float64
	small, large              reloadCost
}

// runMemory measures a server's resident memory at rest, under load and through reloads.
func runMemory(b *bench) error {
	w, err := b.workload(b.spec(workload.Cooperative, b.facts))
	if err != nil {
		return err
	}
	var sizes, edits [][]string
	for _, audit := range []auditMode{auditOff, auditOn} {
		f, err := b.measureFootprint(w, audit)
		if err != nil {
			return err
		}
		mode := "Audit log " + string(audit)
		sizes = append(sizes, []string{mode, report.Megabytes(f.resting), report.Megabytes(f.loaded)})
		edits = append(edits, f.large.row(mode+": the large file"), f.small.row(mode+": a small file beside it"))

		b.AtMost(mode+": resident at rest", f.resting/1e6, 150, " MB")
		b.AtMost(mode+": resident under peak load", f.loaded/1e6, 150, " MB")
		b.AtMost(mode+": peak resident in a reload ÷ at rest", slices.Max(slices.Concat(f.large.peak, f.small.peak))/f.resting, 3, "×")
		b.AtMost(mode+": resident after a reload ÷ before", slices.Max(slices.Concat(f.large.after, f.small.after))/f.resting, givenBack, "×")
		if audit == auditOff { // the audit log's own reads would count too
			b.AtMost("Bytes read for a small edit ÷ the large file (unread is unparsed)", f.small.read.Median()/f.fileSize, unread, "×")
		}
	}
	b.Section("Memory and reloads", "`pdp serve` with %s facts in one file.", report.Count(w.Facts))
	b.Table([]string{"Server", "Resident at rest, MB", "Most under peak load, MB"}, sizes)
	b.Paragraph("Each file of an idle server is replaced in %d rounds. Memory is the highest seen; the rest are medians.", b.fewRounds())
	b.Table([]string{"Edit", "Active after, s", "CPU, s", "Read, MB", "Peak resident, MB", "Resident after, MB"}, edits)
	return nil
}

func (b *bench) measureFootprint(w workload.Workload, audit auditMode) (f footprint, err error) {
	s, err := b.startPDP("memory", w, audit)
	if err != nil {
		return f, err
	}
	if f.resting, err = s.restingMemory(); err != nil {
		return f, err
	}
	largeFile, err := largeFileEditor(s, w)
	if err != nil {
		return f, err
	}
	f.fileSize = float64(len(largeFile.text))
	time.Sleep(30 * b.turn) // pdp reads a file again until its time is old enough to be trusted
	if err := f.small.measure(&editor{server: s, file: "small.dl"}, b.fewRounds()); err != nil {
		return f, err
	}
	if err := f.large.measure(largeFile, b.fewRounds()); err != nil {
		return f, err
	}
	f.loaded, err = s.peakUnderLoad(3 * b.serverTurn())
	return f, err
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
