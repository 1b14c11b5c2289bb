package intake

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"
)

func framed(write func(*http2.Framer)) []byte {
	var wire bytes.Buffer
	write(http2.NewFramer(&wire, nil))
	return wire.Bytes()
}

func headers(f *http2.Framer, stream uint32, size int, isWhole bool) {
	_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: make([]byte, size), EndHeaders: isWhole})
}

func TestTheBacklogFollowsTheFramesHoweverTheyAreCut(t *testing.T) {
	in := append([]byte(http2.ClientPreface), framed(func(f *http2.Framer) {
		_ = f.WriteSettings()
		headers(f, 1, 20, true)
		_ = f.WriteData(1, false, make([]byte, 3000))
		headers(f, 1, 5000, true) // trailers
		headers(f, 3, 20, true)
		headers(f, 5, 20, true)
		_ = f.WriteRSTStream(5, http2.ErrCodeCancel)
		headers(f, 7, 1000, false)
		_ = f.WriteContinuation(7, false, make([]byte, 1000))
	})...)
	out := framed(func(f *http2.Framer) {
		headers(f, 3, 20, true)
		_ = f.WriteData(1, true, []byte("done"))
	})
	for _, size := range []int{1, 7, 100, len(in)} {
		seen := traffic{window: 2000}
		for piece := range slices.Chunk(in, size) {
			if n := seen.read(piece); n != len(piece) {
				t.Fatalf("%d of %d bytes were taken", n, len(piece))
			}
		}
		if seen.sum.arriving != 2 {
			t.Errorf("%d streams are still arriving, want 2", seen.sum.arriving)
		}
		arriving := blockCost(2000)
		if got, want := seen.backlog(), 2*streamBytes+2000+arriving; got != want {
			t.Errorf("in pieces of %d, the backlog is %d, want %d", size, got, want)
		}
		for piece := range slices.Chunk(out, size) {
			seen.wrote(piece)
		}
		if got, want := seen.backlog(), streamBytes+arriving; got != want {
			t.Errorf("in pieces of %d, the backlog after an answer is %d, want %d", size, got, want)
		}
		seen.admitted.Add(1)
		if got := seen.backlog(); got != arriving {
			t.Errorf("a stream that has a seat is counted again: %d, want %d", got, arriving)
		}
	}
}

func TestOneReadOpensFewStreamsAndSplitsNone(t *testing.T) {
	call := func(stream uint32) []byte {
		return framed(func(f *http2.Framer) {
			headers(f, stream, 10, true)
			_ = f.WriteData(stream, true, []byte("check"))
		})
	}
	var in []byte
	for i := range uint32(100) {
		in = append(in, call(2*i+1)...)
	}
	var seen traffic
	seen.read([]byte(http2.ClientPreface))
	if n := seen.read(in); len(seen.streams) > 10 || seen.sum.arriving != 0 || n == 0 || n != len(seen.streams)*len(call(1)) {
		t.Errorf("%d bytes opened %d streams", n, len(seen.streams))
	}
}

func TestShortHeaderLinesCostMoreThanTheirBytes(t *testing.T) {
	var seen traffic
	seen.read([]byte("P")) // as HTTP/2's preface begins
	seen.read([]byte("UT / HTTP/1.1\r\n" + strings.Repeat("a: 1\r\n", 1000)))
	header := seen.backlog()
	seen.isServing = true
	seen.read(make([]byte, mib))
	if header < 100*kib || seen.backlog() != header {
		t.Errorf("the header costs %d, and %d with its body", header, seen.backlog())
	}
}

// FuzzTraffic follows a client's bytes and then the server's, once whole and once in pieces.
func FuzzTraffic(f *testing.F) {
	f.Add(framed(func(f *http2.Framer) {
		headers(f, 1, 300, false)
		_ = f.WriteContinuation(1, true, []byte("rest"))
		_ = f.WriteData(1, false, make([]byte, 150))
		_ = f.WriteData(1, true, nil)
		for stream := range uint32(12) {
			headers(f, 2*stream+3, 1, true)
		}
		_ = f.WriteRSTStream(3, http2.ErrCodeCancel)
	}), framed(func(f *http2.Framer) { _ = f.WriteData(1, true, nil) }), uint8(4))
	f.Fuzz(func(t *testing.T, in, out []byte, cut uint8) {
		const window = 100
		in = append([]byte(http2.ClientPreface), in...)
		follow := func(size int) *traffic {
			seen := &traffic{window: window}
			for piece := range slices.Chunk(in, size) {
				for len(piece) > 0 {
					n := seen.read(piece)
					if n <= 0 {
						t.Fatalf("%d of %d bytes were taken, so the connection would hang", n, len(piece))
					}
					piece = piece[n:]
				}
			}
			for piece := range slices.Chunk(out, size) {
				seen.wrote(piece)
			}
			return seen
		}
		whole, pieces := follow(len(in)+len(out)), follow(int(cut)+1)
		if !maps.Equal(whole.streams, pieces.streams) || whole.backlog() != pieces.backlog() {
			t.Fatalf("whole: %v and a backlog of %d; in pieces: %v and %d", whole.streams, whole.backlog(), pieces.streams, pieces.backlog())
		}
		for id, s := range whole.streams {
			if s.headers < 0 || s.data < 0 || s.data > window || s.arriving < 0 || s.arriving > 1 {
				t.Errorf("stream %d is %+v", id, s)
			}
			whole.closeStream(id)
		}
		if whole.sum != (stream{}) || whole.backlog() > largestBlockCost {
			t.Errorf("with no stream open, %+v is counted and the backlog is %d", whole.sum, whole.backlog())
		}
	})
}
