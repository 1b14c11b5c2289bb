package parallel

import (
	"runtime"
	"testing"
)

func TestASpareLastsUntilACollection(t *testing.T) {
	var spares Spares[[1 << 10]byte]
	const count = 100 // the race detector makes a pool lose some
	kept := new([1 << 10]byte)
	for range count {
		spares.Put(kept)
		spares.Put(new([1 << 10]byte))
	}
	runtime.GC()
	taken := 0
	for spare := spares.Take(); spare != nil; spare = spares.Take() {
		if spare != kept {
			t.Fatal("the pool kept a spare alive")
		}
		taken++
	}
	if taken == 0 {
		t.Error("no spare came back")
	}
}
