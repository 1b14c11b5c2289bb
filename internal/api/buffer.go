package api

import (
	"math/bits"

	"github.com/rose-ash/pdp/internal/parallel"
)

// spareBuffers are filed by the bit length of their capacity, so a body gets at most twice the memory that it has reserved.
var spareBuffers [bits.UintSize]parallel.Spares[[]byte]

// moveBody copies a body to a buffer with at least that capacity, and recycles the old one.
func moveBody(body []byte, capacity int) []byte {
	defer recycle(body)
	if spare := spareBuffers[bits.Len(uint(capacity))].Take(); spare != nil && cap(*spare) >= capacity {
		return parallel.Append((*spare)[:0], body)
	}
	return parallel.Append(make([]byte, 0, capacity), body)
}

// recycle takes a body to which nothing refers any longer.
func recycle(body []byte) {
	if cap(body) > quickBytes {
		spareBuffers[bits.Len(uint(cap(body)))].Put(new(body))
	}
}
