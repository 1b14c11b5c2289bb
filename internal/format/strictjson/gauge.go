package strictjson

import "bytes"

// Gauge measures a JSON text piece by piece as it arrives, so that it can be refused before anything is built from it.
// It does not validate. The zero value is ready.
type Gauge struct {
	Values    int // commas and containers: about one for each value
	PathBytes int // the length of the keys above each value, summed over the values
	// Items counts the items of the array under the top-level key List. An empty array counts as one item.
	List  string
	Items int

	open              []container
	inString, escaped bool
	text              int    // the length of the last string
	key               []byte // the start of the last string in the top-level object, as it is spelt
}

type container struct {
	isArray bool
	path    int // up to the current member's key
}

// deepest is the nesting past which encoding/json gives up too.
const deepest, maxGaugedKey = 10_000, 64

// Add measures the next piece.
func (g *Gauge) Add(piece []byte) {
	for at := 0; at < len(piece); at++ {
		if g.inString && !g.escaped && g.text >= maxGaugedKey {
			plain := plainLength(piece[at:])
			g.text, at = g.text+plain, at+plain
			if at == len(piece) {
				return
			}
		}
		switch c := piece[at]; {
		case !g.inString:
			g.structure(c)
		case c == '"' && !g.escaped:
			g.inString = false
		default:
			g.escaped = c == '\\' && !g.escaped
			g.text++
			if len(g.open) == 1 && g.text <= maxGaugedKey {
				g.key = append(g.key, c)
			}
		}
	}
}

// plainLength is how much of a long string can be passed over at once, because it has no quote and no backslash.
func plainLength(text []byte) int {
	const window = 256 // a search for the quote must not run far past each of many escapes
	text = text[:min(len(text), window)]
	for _, stop := range [...]byte{'"', '\\'} {
		if at := bytes.IndexByte(text, stop); at >= 0 {
			text = text[:at]
		}
	}
	return len(text)
}

func (g *Gauge) structure(c byte) {
	depth := len(g.open)
	switch {
	case c == '"':
		g.inString, g.text = true, 0
		if depth == 1 {
			g.key = g.key[:0]
		}
	case (c == '{' || c == '[') && depth < deepest:
		g.open = append(g.open, container{c == '[', g.pathAt(depth)})
		g.value()
	case depth == 0:
	case c == '}' || c == ']':
		g.open = g.open[:depth-1]
	case c == ':':
		g.open[depth-1].path = g.pathAt(depth-1) + g.text
	case c == ',':
		g.value()
	}
}

func (g *Gauge) pathAt(depth int) int {
	if depth == 0 {
		return 0
	}
	return g.open[depth-1].path
}

func (g *Gauge) value() {
	g.Values, g.PathBytes = g.Values+1, g.PathBytes+g.pathAt(len(g.open))
	if len(g.open) == 2 && g.open[1].isArray && string(g.key) == g.List {
		g.Items++
	}
}
