package parallel

import (
	"iter"
	"slices"
)

// Parts cuts a list of rows, each of so many elements, into parts of some microseconds' work, and yields between them.
func Parts[T any](list []T, rowLength int) iter.Seq[[]T] {
	const rows = 4096
	return func(each func([]T) bool) {
		for part := range slices.Chunk(list, rows*rowLength) {
			if !each(part) {
				return
			}
			if len(part) == rows*rowLength {
				Yield()
			}
		}
	}
}

// Append copies in parts, and yields between them. One long copy cannot be preempted, so it would stall garbage collection
// and thus requests.
func Append[T ~byte | ~uint32](list, more []T) []T {
	for part := range Parts(more, 1) {
		list = append(list, part...)
	}
	return list
}

// Room makes space for more elements by doubling. append grows a large slice by a quarter, which leaves far more garbage.
func Room[T ~byte | ~uint32](list []T, more int) []T {
	if len(list)+more <= cap(list) {
		return list
	}
	return Append(make([]T, 0, 2*cap(list)+more), list)
}
