package decision

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

// idSource makes version 7 UUIDs (RFC 9562) that rise strictly, even when the clock steps back.
// Their 62 random bits keep the ids of a fleet apart. An id is a name, not a secret.
type idSource struct {
	last atomic.Int64 // milliseconds since 1970, with a fraction of 12 bits
}

func (s *idSource) next(now time.Time) string {
	const fractionBits, millisecond = 12, int64(time.Millisecond)
	tick := now.UnixMilli()<<fractionBits | int64(now.Nanosecond())%millisecond<<fractionBits/millisecond
	for {
		last := s.last.Load()
		tick = max(tick, last+1)
		if s.last.CompareAndSwap(last, tick) {
			break
		}
	}
	const version, variant = 0x7 << fractionBits, 0b10 << 62
	var raw [16]byte
	binary.BigEndian.PutUint64(raw[:], uint64(tick>>fractionBits<<16|version|tick&(1<<fractionBits-1)))
	binary.BigEndian.PutUint64(raw[8:], variant|rand.Uint64()>>2)

	text := [36]byte{8: '-', 13: '-', 18: '-', 23: '-'}
	hex.Encode(text[0:], raw[0:4])
	hex.Encode(text[9:], raw[4:6])
	hex.Encode(text[14:], raw[6:8])
	hex.Encode(text[19:], raw[8:10])
	hex.Encode(text[24:], raw[10:])
	return string(text[:])
}
