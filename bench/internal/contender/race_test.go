package contender

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rose-ash/pdp/bench/internal/walk"
	"github.com/rose-ash/pdp/bench/internal/workload"
)

var kept []byte

// walkWith is the hand-written walk with each answer passed through alter.
func walkWith(alter func(call int, allowed bool) bool) Loader {
	return func(w workload.Workload) (Checker, error) {
		graph, err := walk.Load(w.FactsFile())
		calls := 0
		return func(subject, action, resource string) (bool, error) {
			calls++
			return alter(calls, graph.Check(subject, action, resource)), nil
		}, err
	}
}

func TestMain(m *testing.M) {
	if len(os.Args) != 2 || os.Args[1] != "worker" {
		m.Run()
		return
	}
	catalog := Catalog{
		"wasteful":    walkWith(func(_ int, allowed bool) bool { kept = make([]byte, 64); return allowed && kept != nil }),
		"wrong-later": walkWith(func(call int, allowed bool) bool { return allowed != (call == 2001) }),
	}
	if catalog.Serve() != nil {
		os.Exit(1)
	}
}

func race(t *testing.T, name string) (*Runner, error) {
	w, err := workload.Open(t.TempDir(), workload.Spec{Shape: workload.Cooperative, Size: 1000, Seed: 1})
	if err != nil {
		t.Fatal(err)
	}
	r := &Runner{Entry: Entry{name, w}, Command: []string{os.Args[0], "worker"}, Loads: 2}
	return r, Race{Rounds: 3, Turn: time.Millisecond, LogDir: t.TempDir()}.Run([]*Runner{r})
}

func TestRaceCountsRoundsAndAllocations(t *testing.T) {
	r, err := race(t, "wasteful")
	if err != nil {
		t.Fatal(err)
	}
	if len(r.LoadSeconds) != 2 || len(r.Micros) != 3 {
		t.Errorf("got %d loads and %d rounds, want 2 and 3", len(r.LoadSeconds), len(r.Micros))
	}
	if got := r.FirstPass.Allocations; got < 1 || got > 1.1 {
		t.Errorf("got %g allocations a check, want 1", got)
	}
}

func TestAWrongAnswerAfterTheFirstPassFailsTheRace(t *testing.T) {
	if _, err := race(t, "wrong-later"); err == nil || !strings.Contains(err.Error(), "wrong answer") {
		t.Errorf("got %v, want a wrong answer", err)
	}
}
