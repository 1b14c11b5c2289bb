package live

import (
	"crypto/sha256"
	"encoding/binary"
	"hash/maphash"
	"slices"

	"github.com/rose-ash/pdp/internal/policy/peers"
	"github.com/rose-ash/pdp/pkg/engine"
)

const usualKeyBytes = 1024

func appendKey(key []byte, fact engine.Fact) []byte {
	for _, name := range fact {
		key = append(binary.AppendUvarint(key, uint64(len(name))), name...)
	}
	return key
}

// keyOf gives a string that only this fact has.
func keyOf(fact engine.Fact) string {
	var usual [usualKeyBytes]byte
	return string(appendKey(usual[:0], fact))
}

// sum is an order-independent hash of a set of entries, which can be updated as entries come and go. It is used for
// revisions and digests, never to decide whether two facts are equal.
type sum [4]uint64

// sumOf returns the sum of one entry. A peer's lease counts as zero, because it changes with each heartbeat and differs
// among servers that hold the same feed.
func sumOf(e engine.Statement) (s sum) {
	if predicateOf(e.Fact) == peers.Lease {
		return s
	}
	var usual [usualKeyBytes]byte
	text := binary.BigEndian.AppendUint64(usual[:0], uint64(e.Origin.Until.Unix()))
	text = binary.BigEndian.AppendUint32(text, uint32(e.Origin.Until.Nanosecond()))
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

// firstPlaces finds repeated facts in a list of updates, without the copy of each that keyOf makes.
type firstPlaces map[uint64]int

var placeSeed = maphash.MakeSeed()

// note returns where the fact of updates[place] was first noted.
func (f firstPlaces) note(updates []Update, place int) int {
	var key [usualKeyBytes]byte
	fact := updates[place].Fact
	for slot := maphash.Bytes(placeSeed, appendKey(key[:0], fact)); ; slot++ {
		first, isTaken := f[slot]
		if !isTaken {
			f[slot] = place
			return place
		}
		if slices.Equal(updates[first].Fact, fact) {
			return first
		}
	}
}
