package parallel

import (
	"runtime"
	"runtime/debug"
	"testing"
)

func TestGCPercent(t *testing.T) {
	for liveMiB, want := range map[uint64]int{0: 400, 4: 400, 16: 100, 52: 30, 64: 25, 520: 15} {
		if got := gcPercent(liveMiB<<20, usualGarbage, 0); got != want {
			t.Errorf("at %d MiB: %d, want %d", liveMiB, got, want)
		}
	}
}

func TestAStageWithRoomSetsOffNoCollection(t *testing.T) {
	const stageBytes, pieces = 64 << 20, 64
	defer debug.SetGCPercent(debug.SetGCPercent(100))
	defer serving.Store(serving.Swap(true))
	defer func() { collector.percent = 0 }()
	collectionsInStage := func() uint64 {
		_, before := readHeap()
		for range pieces {
			runtime.KeepAlive(make([]byte, stageBytes/pieces))
		}
		_, after := readHeap()
		return after - before
	}
	TuneCollector(0)
	MakeRoom(stageBytes)
	if got := collectionsInStage(); got != 0 {
		t.Errorf("with room, the stage set off %d collections", got)
	}
	runtime.GC()
	TuneCollector(0)
	if collectionsInStage() == 0 {
		t.Error("the room outlasted a collection")
	}
}

func TestMakeRoomLeavesAnOperatorsGOGCAlone(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(77))
	defer serving.Store(serving.Swap(true))
	MakeRoom(64 << 20)
	if got := debug.SetGCPercent(77); got != 77 {
		t.Errorf("GOGC became %d", got)
	}
}
