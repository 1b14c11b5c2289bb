package contender

import (
	"fmt"
	"net/rpc"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/rose-ash/pdp/bench/internal/process"
	"github.com/rose-ash/pdp/bench/internal/stats"
)

// Runner is one lane of a race.
type Runner struct {
	Entry
	Command []string // a program that calls Catalog.Serve
	Loads   int      // how often to load; at least once

	LoadSeconds stats.Sample
	Heap        float64
	FirstPass   Timing
	Micros      stats.Sample // a check's mean time in each round
	CPUMicros   stats.Sample
	Allocations stats.Sample

	process *process.Process
	client  *rpc.Client
}

// Race gives runners short turns, round after round, so that a machine's drift falls on all alike.
type Race struct {
	Rounds     int
	Turn       time.Duration
	LogDir     string
	ProfileDir string // empty for no profiles
}

// Run fills in the runners' measurements. A wrong answer is an error.
func (race Race) Run(runners []*Runner) error {
	loads := 0
	for _, r := range runners {
		if err := r.start(race.LogDir); err != nil {
			return err
		}
		defer r.process.Stop()
		loads = max(loads, r.Loads)
	}
	for _, step := range []struct {
		times int
		do    func(*Runner) error
	}{
		{1, race.profile("load")},
		{loads, (*Runner).load},
		{1, race.profile("check")},
		{1, (*Runner).firstPass},
		{race.Rounds, func(r *Runner) error { return r.round(race.Turn) }},
		{1, func(r *Runner) error { return r.client.Call("Worker.Profile", "", nil) }},
	} {
		for range step.times {
			if err := takeTurns(runners, step.do); err != nil {
				return err
			}
		}
	}
	return nil
}

func takeTurns(runners []*Runner, do func(*Runner) error) error {
	for _, r := range runners {
		r.process.Resume()
		if err := do(r); err != nil {
			return r.process.Blame(fmt.Errorf("%s on %s: %w", r.Name, r.Workload.Shape, err))
		}
		r.process.Pause()
	}
	return nil
}

func (race Race) profile(phase string) func(*Runner) error {
	return func(r *Runner) error {
		if race.ProfileDir == "" {
			return nil
		}
		file := fmt.Sprintf("%s.%s-%d.%s.pprof", r.Name, r.Workload.Shape, r.Workload.Size, phase)
		return r.client.Call("Worker.Profile", filepath.Join(race.ProfileDir, file), nil)
	}
}

func (r *Runner) start(logDir string) error {
	cmd := exec.Command(r.Command[0], r.Command[1:]...)
	in, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if r.process, err = process.Start(cmd, logDir); err != nil {
		return err
	}
	r.client = rpc.NewClient(pipes{out, in})
	return nil
}

func (r *Runner) load() error {
	if len(r.LoadSeconds) >= r.Loads {
		return nil
	}
	var loaded Loaded
	err := r.client.Call("Worker.Load", r.Entry, &loaded)
	r.LoadSeconds, r.Heap = append(r.LoadSeconds, loaded.Took.Seconds()), loaded.Heap
	return err
}

func (r *Runner) firstPass() error {
	return r.client.Call("Worker.FirstPass", struct{}{}, &r.FirstPass)
}

func (r *Runner) round(turn time.Duration) error {
	var timing Timing
	err := r.client.Call("Worker.Round", turn, &timing)
	r.Micros, r.CPUMicros = append(r.Micros, timing.Micros), append(r.CPUMicros, timing.CPUMicros)
	r.Allocations = append(r.Allocations, timing.Allocations)
	return err
}
