package journal

import (
	"errors"
	"testing"
	"time"
)

func TestAHungWriteRefusesLaterEntries(t *testing.T) {
	w, err := OpenWriter(t.TempDir(), 0, false, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	w.writing, w.since = true, time.Now().Add(-2*stallLimit)
	err = w.Append([]byte("behind a hung write"))
	w.writing = false
	if !errors.Is(err, errStalled) {
		t.Errorf("got %v", err)
	}
	if err := w.Append([]byte("after it")); err != nil || w.Last() != 1 {
		t.Errorf("once the disk is back: entry %d, %v", w.Last(), err)
	}
}
