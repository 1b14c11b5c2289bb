package testkit

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// outcome records how a helper ended a test, in place of ending it.
type outcome struct {
	testing.TB
	failed, skipped bool
}

func (o *outcome) Fatalf(string, ...any) { o.failed = true }
func (o *outcome) Skip(...any)           { o.skipped = true }

func TestMissingToolSkipsButFailsInCI(t *testing.T) {
	for ci, wantFailure := range map[string]bool{"": false, "true": true} {
		skips := filepath.Join(Dir(t, map[string]string{"skips": ""}), "skips")
		t.Setenv("PDP_TEST_SKIPS", skips)
		t.Setenv("CI", ci)
		got := &outcome{TB: t}
		Tool(got, "no-such-tool")
		recorded := strings.Contains(ReadFile(t, skips), "no-such-tool")
		if got.failed != wantFailure || got.skipped == wantFailure || recorded == wantFailure {
			t.Errorf("CI=%q: failed %v, skipped %v, recorded %v", ci, got.failed, got.skipped, recorded)
		}
	}
}

func TestStopLetsAProcessFinish(t *testing.T) {
	p := Start(t, exec.Command("sh", "-c", `trap 'echo bye >&2; exit 3' TERM; echo up; while :; do sleep 0.1; done`))
	p.Await(t, "the greeting", func() bool { return p.Output() == "up\n" })
	if code := p.Stop(); code != 3 || p.Output() != "up\nbye\n" {
		t.Errorf("exit code %d, output %q", code, p.Output())
	}
}

func TestProcessEndsWithItsTest(t *testing.T) {
	var p *Process
	t.Run("owner", func(t *testing.T) { p = Start(t, exec.Command("sleep", "600")) })
	if !p.Exited() {
		t.Error("the process outlived its test")
	}
}

func TestFreePortsAreDistinct(t *testing.T) {
	seen := map[int]bool{}
	for range 200 {
		port := FreePort(t)
		if seen[port] {
			t.Fatalf("port %d was handed out twice", port)
		}
		seen[port] = true
	}
}
