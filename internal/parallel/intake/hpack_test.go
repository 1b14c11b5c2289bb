package intake

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

func encoded(fields ...hpack.HeaderField) []byte {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for _, field := range fields {
		_ = encoder.WriteField(field)
	}
	return block.Bytes()
}

func TestABlockCostsByItsLinesUnlessItIsPadded(t *testing.T) {
	token := encoded(hpack.HeaderField{Name: "authorization", Value: strings.Repeat("x", 4*kib)})
	crowded := encoded(slices.Repeat([]hpack.HeaderField{{Name: "a", Value: "1"}}, 4*kib)...)
	for what, c := range map[string]struct {
		frame http2.HeadersFrameParam
		want  int
	}{
		"a token":                 {http2.HeadersFrameParam{BlockFragment: token}, perHeaderLine + perPackedByte*len(token)},
		"a token with a priority": {http2.HeadersFrameParam{BlockFragment: token, Priority: http2.PriorityParam{Weight: 200}}, perHeaderLine + perPackedByte*(len(token)+5)},
		"a padded token":          {http2.HeadersFrameParam{BlockFragment: token, PadLength: 9}, blockCost(len(token) + 10)},
		"a line for each byte":    {http2.HeadersFrameParam{BlockFragment: crowded}, blockCost(len(crowded))},
	} {
		c.frame.StreamID, c.frame.EndHeaders = 1, true
		var seen traffic
		seen.read([]byte(http2.ClientPreface))
		seen.read(framed(func(f *http2.Framer) { _ = f.WriteHeaders(c.frame) }))
		if seen.sum.headers != c.want {
			t.Errorf("%s costs %d, want %d", what, seen.sum.headers, c.want)
		}
	}
}

func FuzzLineCounter(f *testing.F) {
	f.Add(encoded(
		hpack.HeaderField{Name: ":method", Value: "GET"},
		hpack.HeaderField{Name: "cookie", Value: strings.Repeat("c", 300), Sensitive: true},
		hpack.HeaderField{Name: "x-user", Value: "ann"},
		hpack.HeaderField{Name: "x-user", Value: ""},
		hpack.HeaderField{Name: "x-new", Value: strings.Repeat("~", 127), Sensitive: true},
		hpack.HeaderField{Name: "x-user", Value: "ann"},
	), uint8(0))
	f.Fuzz(func(t *testing.T, block []byte, cut uint8) {
		var counter lineCounter
		for piece := range slices.Chunk(block, int(cut)+1) {
			counter.pass(piece)
		}
		fields, err := hpack.NewDecoder(4096, nil).DecodeFull(block)
		if err != nil || len(block) == 0 {
			return
		}
		mayResizeTable := slices.ContainsFunc(block, func(b byte) bool { return b&0xe0 == 0x20 })
		if counter.lines < len(fields) || counter.lines > len(fields) && !mayResizeTable || counter.skip+counter.strings > 0 {
			t.Errorf("%+v, for %d lines", counter, len(fields))
		}
	})
}
