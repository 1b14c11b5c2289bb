package main

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rose-ash/pdp/bench/internal/workload"
	"github.com/rose-ash/pdp/internal/testkit"
)

// TestMain lets the test binary stand in for the benchmark when that starts itself again.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && slices.Contains([]string{workerRole, nothingRole, decodingRole, awakeRole, callersRole}, os.Args[1]) {
		main()
		return
	}
	m.Run()
}

func tinyOptions(t *testing.T, args ...string) options {
	t.Helper()
	o, err := parseOptions(append([]string{
		"-facts", "1k", "-large-facts", "2k", "-server-facts", "1k", "-rounds", "1", "-turn", "5ms", "-followers", "2",
		"-contenders", "walk,pdp,pdp-proof", "-cache", t.TempDir(),
	}, args...))
	if err != nil {
		t.Fatal(err)
	}
	return o
}

// Each suite verifies every answer against the oracle, so this also holds pdp and the walk to it.
func TestEverySuiteRunsAtATinySize(t *testing.T) {
	for _, name := range suiteNames() {
		t.Run(name, func(t *testing.T) {
			o := tinyOptions(t, "-suites", name, "-pdp", testkit.PDP(t))
			if name == "envoy" {
				o.envoy = testkit.Tool(t, "envoy")
			}
			if name == "spicedb" && os.Getenv("PDP_TEST_SPICEDB") != "true" {
				t.Skip("make test-spicedb runs this")
			}
			var out strings.Builder
			if err := run(o, &out); err != nil {
				t.Fatal(err)
			}
			section, _, _ := strings.Cut(out.String(), "## Targets")
			if !strings.Contains(section, "\n|---|") || strings.Contains(section, "| – |") {
				t.Errorf("want a table with every figure, got:\n%s", section)
			}
		})
	}
}

func TestAFailedSuiteIsReportedAndTheNextStillRuns(t *testing.T) {
	var out strings.Builder
	err := run(tinyOptions(t, "-suites", "memory,reload", "-pdp", "no-such-program"), &out)
	if err == nil || !strings.Contains(err.Error(), "name the program with -pdp") {
		t.Errorf("got %v", err)
	}
	if !strings.Contains(out.String(), "memory (**FAILED**), reload (**FAILED**)") {
		t.Errorf("got:\n%s", &out)
	}
}

func TestLoadNoticesAServerThatAnswersWrongly(t *testing.T) {
	b, err := newBench(tinyOptions(t), os.Stdout)
	if err != nil {
		t.Fatal(err)
	}
	err = b.runSuite(suite{name: "wrong", run: func(b *bench) error {
		s, err := b.startServer([]workload.Check{{Subject: "ann", Action: "read", Resource: "doc"}}, b.inRole(nothingRole))
		if err == nil {
			_, err = s.Saturate(2, time.Millisecond)
		}
		return err
	}})
	if err == nil || !strings.Contains(err.Error(), "wrong answer: ann read doc") {
		t.Errorf("got %v, want a wrong answer", err)
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	for _, args := range [][]string{{"-suites", "chek"}, {"-contenders", ""}, {"-facts", "M"}, {"-facts", "1G"}, {"-rounds", "0"}, {"check"}} {
		if _, err := parseOptions(args); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}
