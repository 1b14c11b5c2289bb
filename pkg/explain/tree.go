package explain

import (
	"bufio"
	"fmt"
	"io"
	"slices"

	"github.com/rose-ash/pdp/pkg/engine"
)

// maxDepth is where a branch stops and starts again at the margin, which keeps the indent bounded.
const maxDepth = 10

// WriteTree writes the proof as a tree, followed by the rules that it uses. A step that several
// others use is unfolded once, and a deep branch goes on at the margin; both are labelled #N, with
// N the step's place in the proof. An empty proof writes nothing.
func WriteTree(w io.Writer, steps []engine.Step) error {
	if err := checkShape(steps); err != nil || len(steps) == 0 {
		return err
	}
	t := tree{
		out: bufio.NewWriter(w), steps: steps, ruleNumbers: map[engine.Rule]int{},
		uses: make([]int, len(steps)), placed: make([]bool, len(steps)),
	}
	for _, step := range steps {
		for _, premise := range step.From {
			t.uses[premise]++
		}
	}
	for t.writeRoot(0); len(t.roots) > 0; t.roots = t.roots[1:] {
		t.printf("\n")
		t.writeRoot(t.roots[0])
	}
	t.writeRules()
	return t.out.Flush()
}

type tree struct {
	out         *bufio.Writer
	steps       []engine.Step
	uses        []int
	placed      []bool // unfolded already, or waiting in roots
	roots       []int
	rules       []engine.Rule
	ruleNumbers map[engine.Rule]int
}

type branch struct {
	step, depth  int
	lead, indent string // what stands before the step, and before its premises
}

func (t *tree) writeRoot(root int) {
	for stack := []branch{{step: root}}; len(stack) > 0; {
		at := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		if !t.writeStep(at) {
			continue
		}
		from := t.steps[at.step].From
		for i, premise := range slices.Backward(from) {
			lead, indent := "├─ ", "│  "
			if i == len(from)-1 {
				lead, indent = "└─ ", "   "
			}
			stack = append(stack, branch{premise, at.depth + 1, at.indent + lead, at.indent + indent})
		}
	}
}

// writeStep writes one line, and reports whether the step's premises belong under it.
func (t *tree) writeStep(at branch) bool {
	step := &t.steps[at.step]
	if len(step.From) > 0 && at.depth > 0 && (t.placed[at.step] || at.depth == maxDepth) {
		if !t.placed[at.step] {
			t.placed[at.step], t.roots = true, append(t.roots, at.step)
		}
		t.printf("%s%s  see #%d\n", at.lead, claim(step), at.step)
		return false
	}
	t.placed[at.step] = true
	t.printf("%s", at.lead)
	if len(step.From) > 0 && at.step > 0 && (at.depth == 0 || t.uses[at.step] > 1) {
		t.printf("#%d ", at.step)
	}
	switch step.Kind {
	case engine.Stated, engine.Violated:
		t.printf("%s  [%s]\n", claim(step), place(step.Origin))
	case engine.Derived:
		t.printf("%s  by rule %d\n", claim(step), t.ruleNumber(step))
	default:
		t.printf("%s\n", claim(step))
	}
	return true
}

func (t *tree) ruleNumber(step *engine.Step) int {
	rule := engine.Rule{Text: step.Rule, Origin: step.Origin}
	if t.ruleNumbers[rule] == 0 {
		t.rules = append(t.rules, rule)
		t.ruleNumbers[rule] = len(t.rules)
	}
	return t.ruleNumbers[rule]
}

func (t *tree) writeRules() {
	for i, rule := range t.rules {
		if i == 0 {
			t.printf("\n")
		}
		t.printf("rule %d  %s  [%s]\n", i+1, printable(rule.Text), place(rule.Origin))
	}
}

// printf leaves errors to Flush, which reports the first.
func (t *tree) printf(format string, args ...any) { _, _ = fmt.Fprintf(t.out, format, args...) }
