package factstore

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/rose-ash/pdp/internal/parallel"
)

const hugePage = 2 << 20

// useHugePages asks the kernel to back words with large pages, since a walk jumps all over the slab
// and would miss the TLB at most steps. Unlike MADV_HUGEPAGE, this leaves no mark on memory that Go will reuse.
func useHugePages(words []ID) { collapse(words, func([]byte) {}) }

// reserveHugePages is useHugePages for words that are all zero and about to be filled. That spares the faults of the
// small pages, and the copying of them.
func reserveHugePages(words []ID) {
	collapse(words, func(page []byte) { page[0] = 0 }) // the kernel collapses no range that was never touched
}

func collapse(words []ID, prepare func(page []byte)) {
	if 4*len(words) < 2*hugePage {
		return
	}
	bytes := unsafe.Slice((*byte)(unsafe.Pointer(&words[0])), 4*len(words))
	bytes = bytes[-uintptr(unsafe.Pointer(&words[0]))%hugePage:]
	// A page a call, so that the address space is never locked for long. Before Linux 6.1 the first fails.
	for ; len(bytes) >= hugePage; bytes = bytes[hugePage:] {
		prepare(bytes)
		if unix.Madvise(bytes[:hugePage], unix.MADV_COLLAPSE) != nil {
			return
		}
		parallel.Yield()
	}
}
