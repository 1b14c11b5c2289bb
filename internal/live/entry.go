package live

import (
	"crypto/sha256"
	"encoding/binary"
	"time"

	"github.com/rose-ash/pdp/internal/federation/peers"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Entry is a fact of a layer.
type Entry struct {
	Fact  engine.Fact
	Until time.Time // zero for never
}

// Change states an entry, in place of the layer's earlier one of that fact, or withdraws the fact.
type Change struct {
	Entry
	Withdraw bool
}

// Statement gives the entry as the named layer states it.
func (e Entry) Statement(layer string) engine.Statement {
	return engine.Statement{Fact: e.Fact, Origin: engine.Origin{Source: layer, Until: e.Until}}
}

// HoldsAt reports whether the entry has not yet ended.
func (e Entry) HoldsAt(now time.Time) bool { return e.Until.IsZero() || e.Until.After(now) }

func appendKey(key []byte, fact engine.Fact) []byte {
	for _, name := range fact {
		key = append(binary.AppendUvarint(key, uint64(len(name))), name...)
	}
	return key
}

// keyOf gives a string that only this fact has.
func keyOf(fact engine.Fact) string {
	var usual [128]byte
	return string(appendKey(usual[:0], fact))
}

// sum is a hash of a set of entries that does not depend on their order, and from which one can be
// taken away. It names content, and never decides whether two facts are the same.
type sum [4]uint64

// sumOf gives the sum of one entry. A peer's lease is no content: it moves with each heartbeat, and
// differs among servers that hold the same feed.
func sumOf(e Entry) (s sum) {
	if predicateOf(e.Fact) == peers.Lease {
		return s
	}
	var usual [128]byte
	text := binary.BigEndian.AppendUint64(usual[:0], uint64(e.Until.Unix()))
	text = binary.BigEndian.AppendUint32(text, uint32(e.Until.Nanosecond()))
	digest := sha256.Sum256(appendKey(text, e.Fact))
	for i := range s {
		s[i] = binary.BigEndian.Uint64(digest[8*i:])
	}
	return s
}

// add adds another sum when sign is 1, and takes it away when sign is -1.
func (s *sum) add(other sum, sign int) {
	for i := range s {
		s[i] += uint64(sign) * other[i]
	}
}
