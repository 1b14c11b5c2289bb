package parallel

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

const (
	// usualGarbage is the least that a server allocates between collections.
	usualGarbage = 16 << 20
	// leastRoom is the allocation from which it pays to make room first.
	leastRoom = usualGarbage / 2
)

// collector is the state of the process's GOGC, if a server has taken charge of it.
var collector struct {
	sync.Mutex
	percent   int    // 0 until the first TuneCollector
	garbage   uint64 // bytes that the last TuneCollector allowed
	room      uint64 // bytes that MakeRoom has added
	roomCycle uint64 // the collection after which it did so
}

// TuneCollector sets GOGC from the live heap, and allows so many bytes of garbage beyond the usual. A server calls it after
// each collection.
func TuneCollector(moreGarbage int64) {
	collector.Lock()
	defer collector.Unlock()
	collector.garbage = usualGarbage + uint64(moreGarbage)
	retuneCollector()
}

func retuneCollector() {
	live, cycle := readHeap()
	if cycle != collector.roomCycle {
		collector.room = 0
	}
	if percent := gcPercent(live, collector.garbage, collector.room); percent != collector.percent {
		collector.percent = percent
		debug.SetGCPercent(percent) // it stops the world, however briefly
	}
}

// MakeRoom prepares a running server's heap for a stage of a build that allocates about so many bytes. It collects the
// garbage of earlier stages now, and lets the heap grow by that much before the next collection.
//
// A collection that a large allocation sets off starts too late, so every request that allocates must wait for its end.
// It also competes with the build for the cores. One that the build waits for does neither.
func MakeRoom(bytes int) {
	collector.Lock()
	isTuned := collector.percent != 0
	collector.Unlock()
	if bytes < leastRoom || !isTuned || !serving.Load() {
		return
	}
	runtime.GC()
	collector.Lock()
	defer collector.Unlock()
	_, collector.roomCycle = readHeap()
	collector.room = uint64(bytes)
	retuneCollector()
}

func readHeap() (liveBytes, cycle uint64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/cycles/total:gc-cycles"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64(), samples[1].Value.Uint64()
}

// gcPercent allows that much garbage between collections, or 15% of the live heap if that is more, and the room.
// Go's default would collect a small policy's heap hundreds of times a second under load, and let
// a large one double, although a snapshot has no pointers and costs almost nothing to mark.
func gcPercent(liveBytes, garbage, room uint64) int {
	const smallestHeap, leastPercent = 4 << 20, 15
	liveBytes = max(liveBytes, smallestHeap)
	// Go may start to collect when seven tenths of the way to its goal, so the room counts for more.
	return int(max(leastPercent, garbage*100/liveBytes) + room*150/liveBytes)
}

// ReleaseMemory hands the garbage of a large load back to the system, which Go would do only slowly. Pooled sessions and
// proofs hold the old snapshot through one collection, so call it again a little later.
func ReleaseMemory() { debug.FreeOSMemory() }
