package intake

import (
	"bytes"
	"encoding/binary"
	"sync/atomic"

	"golang.org/x/net/http2"
)

const (
	// streamBytes is what an HTTP/2 stream costs with its goroutine, usual headers and a small answer.
	streamBytes = 16 << 10
	// What a parsed header costs for each of its bytes, and for each line.
	perHeaderByte, perHeaderLine = 3, 160
	// One byte of HPACK can stand for a whole line. The limit on a request's headers caps what a block can grow to.
	usualBlock, perBlockByte, largestBlockCost = 256, 64, 6 << 20
	// perPackedByte is perHeaderByte for a string in HPACK, which packs a byte into five bits at best.
	perPackedByte = 5
)

// traffic follows the bytes of a connection closely enough to know what the server holds for it outside any call. Neither
// net/http nor grpc-go tells of a header until it is whole, and grpc-go keeps an unsent answer after its handler has returned.
type traffic struct {
	prefaceBytes int // how much of HTTP/2's preface has arrived
	isHTTP1      bool
	admitted     atomic.Int64 // calls that have a seat of their own; they change it without the connection's lock

	// HTTP/1
	isServing  bool // what arrives now is no header
	headerCost int

	// HTTP/2
	in, out    frames
	window     int               // how much of a stream's data the server buffers
	blockBytes int               // of the header block that is arriving
	streams    map[uint32]stream // those that are open
	sum        stream
	lastStream uint32
}

type stream struct {
	headers, data int // what it costs beyond streamBytes
	arriving      int // 1 until the client has ended it
}

func (s stream) plus(other stream, sign int) stream {
	return stream{s.headers + sign*other.headers, s.data + sign*other.data, s.arriving + sign*other.arriving}
}

func (t *traffic) backlog() int {
	if !t.isHTTP1 {
		// A handler cannot tell which stream is its own, so each is taken to have an average one.
		unseated := max(0, len(t.streams)-int(t.admitted.Load()))
		average := streamBytes + (t.sum.headers+t.sum.data)/max(1, len(t.streams))
		return blockCost(t.blockBytes) + unseated*average
	}
	if t.admitted.Load() > 0 {
		return 0
	}
	return t.headerCost
}

// headerCost is what headers cost once they are parsed.
func headerCost(header map[string][]string) (cost int) {
	for name, values := range header {
		for _, value := range values {
			cost += perHeaderLine + perHeaderByte*(len(name)+len(value))
		}
	}
	return cost
}

// blockCost is the most that a block of HPACK can cost, beyond the usual.
func blockCost(size int) int { return min(max(0, size-usualBlock)*perBlockByte, largestBlockCost) }

// read follows p as far as its first few streams, and returns how many bytes that is. One read can otherwise open a
// thousand streams before any of them is counted.
func (t *traffic) read(p []byte) int {
	const streamsPerRead = 8
	size := len(p)
	if rest := http2.ClientPreface[t.prefaceBytes:]; !t.isHTTP1 && rest != "" {
		n := min(len(p), len(rest))
		t.isHTTP1 = string(p[:n]) != rest[:n]
		if !t.isHTTP1 {
			t.prefaceBytes, p = t.prefaceBytes+n, p[n:]
		}
	}
	switch {
	case !t.isHTTP1:
		for begun := 0; len(p) > 0; p = t.in.next(p, t.readFrame) {
			if t.in.isAtHeaders(p) {
				begun++
			}
			if begun > streamsPerRead {
				break
			}
		}
		return size - len(p)
	case !t.isServing:
		t.headerCost += perHeaderByte*len(p) + perHeaderLine*bytes.Count(p, []byte{'\n'})
	}
	return size
}

func (t *traffic) readFrame(f http2.FrameHeader) {
	switch f.Type {
	case http2.FrameRSTStream:
		t.closeStream(f.StreamID)
	case http2.FrameData:
		if s, isOpen := t.streams[f.StreamID]; isOpen {
			more := stream{data: min(int(f.Length), t.window-s.data)}
			if f.Flags.Has(http2.FlagDataEndStream) {
				more.arriving = -s.arriving
			}
			t.streams[f.StreamID], t.sum = s.plus(more, 1), t.sum.plus(more, 1)
		}
	case http2.FrameHeaders, http2.FrameContinuation:
		t.blockBytes += int(f.Length)
		if f.Flags.Has(http2.FlagHeadersEndHeaders) {
			t.endBlock(f.StreamID)
		}
	default:
	}
}

func (t *traffic) endBlock(id uint32) {
	if id > t.lastStream { // otherwise these are trailers
		if t.streams == nil {
			t.streams = map[uint32]stream{}
		}
		s := stream{headers: blockCost(t.blockBytes), arriving: 1}
		if t.in.isCounting {
			s.headers = min(s.headers, perHeaderLine*t.in.counter.lines+perPackedByte*t.blockBytes)
		}
		t.streams[id], t.sum, t.lastStream = s, t.sum.plus(s, 1), id
	}
	t.blockBytes = 0
}

func (t *traffic) wrote(p []byte) {
	for !t.isHTTP1 && len(p) > 0 {
		p = t.out.next(p, t.wroteFrame)
	}
}

func (t *traffic) wroteFrame(f http2.FrameHeader) {
	isLast := (f.Type == http2.FrameData || f.Type == http2.FrameHeaders) && f.Flags.Has(http2.FlagDataEndStream)
	if isLast || f.Type == http2.FrameRSTStream {
		t.closeStream(f.StreamID)
	}
}

func (t *traffic) closeStream(id uint32) {
	t.sum = t.sum.plus(t.streams[id], -1)
	delete(t.streams, id)
}

// Where a frame has its type and its flags.
const typeAt, flagsAt = 3, 4

// frames finds the HTTP/2 frames in one direction of a connection.
type frames struct {
	head    [9]byte
	filled  int // of head
	payload int // the bytes of the frame that are still to come, once head is full

	isCounting bool // the frame is a large block of headers, whose lines counter counts
	counter    lineCounter
}

// next passes over what p has of the current frame, and returns the rest. It calls found if the frame ends in p.
func (f *frames) next(p []byte, found func(http2.FrameHeader)) (rest []byte) {
	if f.filled < len(f.head) {
		n := copy(f.head[f.filled:], p)
		f.filled, p = f.filled+n, p[n:]
		if f.filled < len(f.head) {
			return p
		}
		f.begin()
	}
	n := min(f.payload, len(p))
	if f.isCounting {
		f.counter.pass(p[:n])
	}
	f.payload -= n
	if f.payload == 0 {
		const reservedBit = 1 << 31
		f.filled = 0
		found(http2.FrameHeader{
			Length: f.length(), Type: http2.FrameType(f.head[typeAt]), Flags: http2.Flags(f.head[flagsAt]),
			StreamID: binary.BigEndian.Uint32(f.head[5:]) &^ reservedBit,
		})
	}
	return p[n:]
}

// begin starts on the payload. Lines are counted only in the usual kind of block, which is one frame without padding.
func (f *frames) begin() {
	const priorityBytes = 5
	flags := http2.Flags(f.head[flagsAt])
	f.payload = int(f.length())
	f.isCounting = f.payload > usualBlock && http2.FrameType(f.head[typeAt]) == http2.FrameHeaders &&
		flags.Has(http2.FlagHeadersEndHeaders) && !flags.Has(http2.FlagHeadersPadded)
	f.counter = lineCounter{}
	if flags.Has(http2.FlagHeadersPriority) {
		f.counter.skip = priorityBytes
	}
}

// isAtHeaders reports whether p starts with a frame of headers.
func (f *frames) isAtHeaders(p []byte) bool {
	return f.filled == 0 && len(p) > typeAt && http2.FrameType(p[typeAt]) == http2.FrameHeaders
}

func (f *frames) length() uint32 { return binary.BigEndian.Uint32(f.head[:]) >> 8 }
