package explain

import (
	"strings"

	"github.com/rose-ash/pdp/pkg/engine"
)

// violation is a Violated step, by its parts.
type violation struct{ node, at, cause string }

func violationOf(step *engine.Step) violation {
	var fact [4]string // a step from anywhere may be short
	copy(fact[:], step.Fact)
	return violation{fact[1], fact[2], fact[3]}
}

func appendViolationJSON(out []byte, step *engine.Step) []byte {
	v := violationOf(step)
	out = appendEscaped(append(out, `{"constraint":"`...), v.node)
	out = appendEscaped(append(out, `","at":"`...), v.at)
	out = appendEscaped(append(out, `","cause":"`...), v.cause)
	if step.Rule != "" {
		out = appendEscaped(append(out, `","expression":"`...), step.Rule)
	}
	return append(appendOrigin(append(out, '"'), step.Origin), '}')
}

// appendViolation appends what failed and why, as printable ASCII. With its place it fits in MaxLine.
func appendViolation(out []byte, step *engine.Step) []byte {
	const mostOfName, mostOfCause, mostOfExpression = 256, 384, 768
	v := violationOf(step)
	out = appendFact(append(out, "constraint of "...), engine.Fact{v.node}, mostOfName)
	if v.at != v.node {
		out = appendFact(append(out, " at "...), engine.Fact{v.at}, mostOfName)
	}
	out = appendProse(append(out, ": "...), v.cause, mostOfCause)
	if step.Rule != "" {
		out = appendProse(append(out, ": "...), step.Rule, mostOfExpression)
	}
	return out
}

func appendViolationLine(out []byte, step *engine.Step) []byte {
	const mostOfPlace = 200
	return append(appendProse(append(appendViolation(out, step), " ["...), step.Origin.String(), mostOfPlace), ']')
}

// appendProse appends text on one line, and ends it in an ellipsis after about most bytes.
func appendProse(out []byte, text string, most int) []byte {
	start := len(out)
	for line := range strings.Lines(text) {
		if len(out) > start {
			out = append(out, ' ')
		}
		for _, r := range strings.TrimSpace(line) + "\n" {
			switch {
			case len(out)-start > most:
				return append(out, ellipsis...)
			case r == '\n':
			case ' ' <= r && r <= '~':
				out = append(out, byte(r))
			default:
				out = appendASCII(out, r)
			}
		}
	}
	return out
}
