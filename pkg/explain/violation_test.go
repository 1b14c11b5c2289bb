package explain_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/pkg/engine"
	"github.com/rose-ash/pdp/pkg/explain"
)

func TestAViolationFitsALineAndSurvivesJSON(t *testing.T) {
	for _, text := range []string{"db:/a", strings.Repeat("😀\r\n\x1b\"", 1000)} {
		steps := explain.Steps{{
			Kind: engine.Violated, Fact: engine.Fact{"constraint", text, text + "/b", text}, Rule: text, Origin: engine.Origin{Source: text, Line: 7},
		}}
		line := string(explain.AppendLine(nil, steps))
		if len(line) > explain.MaxLine || strings.ContainsFunc(line, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("%d bytes: %q", len(line), line)
		}
		var read explain.Steps
		if err := json.Unmarshal(explain.AppendJSON(nil, steps), &read); err != nil || !reflect.DeepEqual(read, steps) {
			t.Errorf("read back %v, %v", read, err)
		}
	}
	for _, mixed := range []string{`[{"constraint": "a", "fact": ["p"]}]`, `[{"cause": "a"}]`, `[{"constraint": "a", "from": [1]}]`} {
		if json.Unmarshal([]byte(mixed), new(explain.Steps)) == nil {
			t.Errorf("%s was read", mixed)
		}
	}
}
