package factstore

import (
	"cmp"
	"container/heap"
	"encoding/binary"
	"math/bits"
	"slices"
	"strings"

	"github.com/rose-ash/pdp/internal/parallel"
)

// sortRows sorts rows of stride words by their first columns, keeping equal ones in order.
// Every value in those columns is below limit. spare is as long as rows; either may be returned.
func sortRows(rows, spare []ID, stride, columns, limit int) (sorted, free []ID) {
	valueBits := max(bits.Len(uint(limit)), 1)
	passes := (valueBits + 11) / 12
	digitBits := (valueBits + passes - 1) / passes
	mask := ID(1)<<digitBits - 1
	starts := make([]int, mask+1)
	for column := columns - 1; column >= 0 && len(rows) > stride; column-- {
		for shift := 0; shift < valueBits; shift += digitBits {
			clear(starts)
			for part := range parallel.Parts(rows, stride) {
				for i := column; i < len(part); i += stride {
					starts[part[i]>>shift&mask] += stride
				}
			}
			total := 0
			for digit, size := range starts {
				starts[digit], total = total, total+size
			}
			for part := range parallel.Parts(rows, stride) {
				for i := 0; i < len(part); i += stride {
					start := &starts[part[i+column]>>shift&mask]
					for j, word := range part[i : i+stride] {
						spare[*start+j] = word
					}
					*start += stride
				}
			}
			rows, spare = spare, rows
		}
	}
	return rows, spare
}

// keyedName carries eight bytes of a name, so that sorting seldom touches the text.
type keyedName struct {
	high, low uint32
	number    uint32
}

func (k keyedName) key() uint64 { return uint64(k.high)<<32 | uint64(k.low) }

// sortedNames returns the names in bytewise order, and for each of those its number in l.
func sortedNames(l *nameList) (*nameList, []uint32) {
	numbers := make([]uint32, len(l.ends))
	if l.sorted {
		for i := range numbers {
			numbers[i] = uint32(i)
		}
		return l, numbers
	}
	keyed := make([]keyedName, len(l.ends)-1)
	for i := range keyed {
		keyed[i].number = uint32(i + 1)
	}
	sortNamesFrom(l, keyed, 0)
	sorted := newNameList(len(keyed), len(l.text))
	for i, name := range keyed {
		parallel.YieldEvery(256, i)
		numbers[sorted.add(l.at(name.number))] = name.number
	}
	return sorted, numbers
}

// sortNamesFrom is an in-place radix sort of names that agree before depth.
func sortNamesFrom(l *nameList, names []keyedName, depth int) {
	if depth%8 == 0 && !loadKeys(l, names, depth) || len(names) <= 24 {
		slices.SortFunc(names, func(a, b keyedName) int {
			if a.key() != b.key() {
				return cmp.Compare(a.key(), b.key())
			}
			return strings.Compare(l.at(a.number), l.at(b.number))
		})
		return
	}
	shift := 56 - depth%8*8
	var next, ends [256]int32
	for _, name := range names {
		ends[byte(name.key()>>shift)]++
	}
	total := int32(0)
	for digit, size := range ends {
		next[digit], ends[digit], total = total, total+size, total+size
	}
	start := int32(0)
	for digit, end := range ends {
		for i := next[digit]; i < end; i++ {
			parallel.YieldEvery(256, int(i))
			name := names[i]
			for home := byte(name.key() >> shift); home != byte(digit); home = byte(name.key() >> shift) {
				name, names[next[home]] = names[next[home]], name
				next[home]++
			}
			names[i] = name
		}
		if end-start > 1 {
			sortNamesFrom(l, names[start:end], depth+1)
		}
		start = end
	}
}

// loadKeys reports whether any name reaches depth.
func loadKeys(l *nameList, names []keyedName, depth int) (reached bool) {
	for i := range names {
		parallel.YieldEvery(256, i)
		var key [8]byte
		if text := l.at(names[i].number); len(text) > depth {
			copy(key[:], text[depth:])
			reached = true
		}
		names[i].high, names[i].low = binary.BigEndian.Uint32(key[:]), binary.BigEndian.Uint32(key[4:])
	}
	return reached
}

// run is one sorted list in a merge.
type run struct {
	names   *nameList
	numbers []uint32 // each name's number in the unsorted list
	ranks   []ID     // the result: by that number, the name's place in the merged list
	at      uint32
}

type runHeap []*run

func (h runHeap) Len() int           { return len(h) }
func (h runHeap) Less(i, j int) bool { return h[i].names.at(h[i].at) < h[j].names.at(h[j].at) }
func (h runHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *runHeap) Push(any)          { panic("runs only leave the heap") }
func (h *runHeap) Pop() any          { *h = (*h)[:len(*h)-1]; return nil }

// mergeNames makes one sorted list with no repeats, and fills in each run's ranks.
func mergeNames(runs []*run) *nameList {
	var open runHeap
	names, bytes := 0, 0
	for _, r := range runs {
		r.ranks, r.at = make([]ID, len(r.numbers)), 1
		if len(r.numbers) > 1 {
			open = append(open, r)
		}
		names, bytes = names+len(r.numbers), bytes+len(r.names.text)
	}
	heap.Init(&open)
	merged, rank := newNameList(names, bytes), uint32(0)
	for len(open) > 0 {
		parallel.YieldEvery(256, int(rank))
		r := open[0]
		if name := r.names.at(r.at); rank == 0 || name != merged.at(rank) {
			rank = merged.add(name)
		}
		r.ranks[r.numbers[r.at]] = ID(rank)
		r.at++
		if int(r.at) == len(r.numbers) {
			heap.Pop(&open)
			r.names, r.numbers = nil, nil
		} else {
			heap.Fix(&open, 0)
		}
	}
	return merged
}
