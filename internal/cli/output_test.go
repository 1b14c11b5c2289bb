package cli

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestSafeText(t *testing.T) {
	for text, want := range map[string]string{
		"page:Our Story": "page:Our Story",
		"zoë 日本 \uFFFD":  "zoë 日本 \uFFFD",
		"a\tb\nc":        `a\tb\nc`,
		"\x1b[2J":        `\x1b[2J`,
		"\u009b\u202e":   `\u009b\u202e`,
		"bad\xff":        `bad\xff`,
	} {
		if got := safeText(text); got != want {
			t.Errorf("safeText(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestACellCannotBreakItsTable(t *testing.T) {
	var out strings.Builder
	cmd := &cobra.Command{}
	cmd.SetOut(&out)
	err := printTable(cmd, [][]string{{"WHO", "EFFECT"}, {"a\tallow\n", "deny"}})
	if want := "WHO         EFFECT\na\\tallow\\n  deny\n"; err != nil || out.String() != want {
		t.Errorf("got %q, %v", out.String(), err)
	}
}
